/* Finds ETR-02M regulators by serial number, whatever their addresses, and gives one an address.
 * For commissioning only: every regulator on the line listens to these requests. */
#pragma once

#include "heat2mqtt/line/line.h"

#define ETR_SERIAL_DIGITS 8
#define ETR_MAX_ADDRESS 127

struct etr_unit {
    char serial[ETR_SERIAL_DIGITS + 1];
    uint8_t address;
};

struct etr_search {
    struct line *line;
    struct line_settings settings;
    uint32_t timeout_ms; /* the wait for each answer; most questions get none */
    /* Both may be NULL. `digits` of the serial number in hand are known. */
    void (*found)(void *context, const struct etr_unit *unit);
    void (*progress)(void *context, size_t digits);
    void *context;
};

/* Only reads. A line with no regulator costs one time-out; each regulator costs about 80 questions.
 * STATUS_OK also when none is found. */
enum status etr_discover(const struct etr_search *search, struct error *error);
/* Fills in the address of the unit with this serial number; STATUS_TIMEOUT when there is none. */
enum status etr_find_address(const struct etr_search *search, struct etr_unit *unit, struct error *error);
/* Gives the unit with this serial number the address, and reads it back. */
enum status etr_assign_address(const struct etr_search *search, const struct etr_unit *unit,
                               struct error *error);
