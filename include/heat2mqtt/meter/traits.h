/* What a driver states so that `scan`, `assign-address`, `import` and the configuration need not know it. */
#pragma once

#include "heat2mqtt/model/model.h"
#include "heat2mqtt/protocol/exchange.h"

#define DRIVER_MAX_KEYS 4
#define SCAN_MAX_RATES 12

struct meter;
struct meter_options;

/* A key that only this driver's devices take. The console has an option of the same name. */
struct device_key {
    const char *name;
    const char *help;
    bool is_flag;     /* true or false, kept as 1 or 0; otherwise a whole number from `min` to `max` */
    int32_t min, max; /* neither is negative */
    int32_t preset;   /* when it is not given; it may lie outside the range */
};

/* A search by questions that need no address. */
struct bus_search {
    struct line *line;
    struct line_settings settings;
    uint32_t timeout_ms; /* the wait for each answer */
    /* A device may have this address: it is asked, and identified. False when the search must end. */
    bool (*suspect)(void *context, struct address address);
    /* A unit of the driver's model has this address and serial number. */
    void (*found)(void *context, struct address address, const char *serial);
    void (*progress)(void *context, const char *what, uint32_t done, uint32_t total);
    void *context;
};

struct scan_traits {
    /* The rates that the meter's document lists, likeliest first. With any, a scan looks for the model that
     * has the driver's name. */
    uint32_t rates[SCAN_MAX_RATES];
    uint8_t common_rates; /* how many of them are often seen */
    uint32_t wait_ms;     /* at each address */
    bool has_parity;      /* it can be set to another parity than its model's */
    bool tries_zero;      /* it leaves the factory with address 0 */
    /* Only reads. May be NULL. */
    enum status (*discover)(const struct bus_search *search, struct error *error);
    bool discovers_all; /* so that asking address by address is only a second chance */
};

/* Gives a unit an address, whatever its present one. `meter` has the new address and has not been asked. */
struct address_assigner {
    const char *kind;        /* of unit, as its front panel has it */
    const char *serial_form; /* in words, with an example */
    bool (*is_serial)(const char *text);
    /* STATUS_TIMEOUT when no unit has the serial number. */
    enum status (*find)(struct meter *meter, const char *serial, struct address *present,
                        struct error *error);
    /* Reads the address back. */
    enum status (*assign)(struct meter *meter, const char *serial, struct error *error);
};

enum file_content { FILE_LACKS_ARCHIVE, FILE_HAS_EMPTY_ARCHIVE, FILE_HAS_RECORDS };

/* Reads a file that a meter writes, for the model that has the driver's name. */
struct file_importer {
    const char *kind; /* of meter, as its front panel has it */
    /* A connected meter that answers from the bytes, which must outlive it; or NULL with an error. */
    struct meter *(*open)(const uint8_t *bytes, size_t size, const struct meter_options *options,
                          struct error *error);
    enum file_content (*content)(const struct meter *meter, const struct archive *archive);
};
