/* A model is data: the points, record layouts, ranges and levels of one kind of device.
 * docs/model-files.md describes the file that it is read from. */
#pragma once

#include "heat2mqtt/cfgfile/cfgfile.h"
#include "heat2mqtt/line/line.h"
#include "heat2mqtt/model/heat_map.h"
#include "heat2mqtt/util/memory.h"

#define MODEL_MAX_POINTS 4096
#define MODEL_MAX_ARCHIVES 16
#define POINT_MAX_SIZE 256
#define POINT_MAX_NAME 80
#define CONDITION_MAX_TERMS 16

/* LEVEL_CONSOLE is never allowed over MQTT. A point with LEVEL_NONE cannot be written. */
enum level { LEVEL_NONE, LEVEL_OPERATE, LEVEL_SERVICE, LEVEL_SETUP, LEVEL_CONSOLE };
extern const char *const level_names[]; /* NULL-terminated */

enum role {
    ROLE_READING, /* read at every poll, published in `state` */
    ROLE_SETTING, /* read now and then, published in `settings` */
    ROLE_POINTER, /* read before archives are checked, never published */
    ROLE_ACTION,  /* only written: erase, reset, restart */
};

enum encoding {
    ENCODING_UNSIGNED,
    ENCODING_SIGNED,
    ENCODING_FLOAT,
    ENCODING_UNSIGNED_FRACTION, /* a 32-bit integer followed by a float fraction */
    ENCODING_SIGNED_FRACTION,
    ENCODING_HOURS_MINUTES, /* a float in which 100.30 means 100.5 hours */
    ENCODING_STRING,
};

enum byte_order { ORDER_ABCD, ORDER_BADC, ORDER_CDAB, ORDER_DCBA };

/* How prominent a point should be on a dashboard. */
enum rank { RANK_DETAIL, RANK_DIAGNOSTIC, RANK_MAIN };

struct enum_entry {
    int64_t code;
    const char *name;
};

struct enumeration {
    const char *name;
    const struct enum_entry *entries;
    size_t count;
};

enum comparison {
    COMPARE_EQUAL,
    COMPARE_NOT_EQUAL,
    COMPARE_AT_MOST,
    COMPARE_AT_LEAST,
    COMPARE_LESS,
    COMPARE_GREATER,
};

/* What a term asks of its point. All but the code are compared only as equal or not. */
enum term_subject {
    TERM_CODE,
    TERM_ZERO,       /* a float that is 0, or no number */
    TERM_NAN,        /* a float that is no finite number */
    TERM_UNREAD,     /* any point, while the device has not given it */
    TERM_UNKNOWABLE, /* an action */
};

struct condition_term {
    size_t point; /* an index into the same list of points */
    int64_t code; /* compared with that point's unscaled value */
    enum term_subject subject;
    enum comparison comparison;
    bool follows_or;      /* it begins another alternative */
    bool is_for_namesake; /* a name that several points have gives a term for each; the chosen one counts */
};

/* True when all terms of any one alternative are. */
struct condition {
    const char *text;
    const struct condition_term *terms;
    size_t count;
    const char *flaw; /* what to warn of; or NULL */
};

/* Another point of the same list. */
struct reference {
    const char *name; /* NULL for none */
    size_t point;
};

/* One value in a meter's memory, or one field of a record. */
struct point {
    const char *name;
    const char *label;   /* the vendor's own name, or NULL */
    const char *unit;    /* NULL for flags, enumerations, text and plain counts */
    const char *warning; /* what to tell a writer when `acts_if` is false */
    const struct enumeration *options;
    const struct condition *valid_if;   /* otherwise the value is null */
    const struct condition *present_if; /* otherwise the channel is off, and left out */
    const struct condition *acts_if;    /* otherwise a written value has no effect for now */
    const struct condition *only_if;    /* on the model's points: otherwise records lack this field */
    struct reference exponent, plus;    /* see point_resolve */
    double possible_min, possible_max;  /* what a working sensor can show; infinite when not stated */
    double scale, offset;               /* value = raw * scale + offset */
    double min, max;                    /* in engineering units; infinite when not limited */
    uint32_t position;                  /* in bytes from the start of its table or record */
    uint32_t slot;                      /* where a meter keeps its bytes */
    int32_t code;                       /* the meter's own number for it in a journal, or -1 */
    uint32_t radix;                     /* the base of an integer that is kept as digits; or 0 */
    uint16_t size;                      /* in bytes, the whole of an array or string */
    uint16_t length;                    /* elements of an array; 0 for a single value */
    uint16_t source_line;
    uint16_t first_namesake, next_namesake; /* see namesakes.h */
    uint8_t table;                          /* an index into the model's tables; 0 in a record */
    uint8_t bit, bits;                      /* a bit field; bits is 0 for the whole integer */
    uint8_t digit_bits;                     /* with a radix: 4 for BCD, 16 for a digit in each register */
    uint8_t write_function; /* Modbus: 6 or 16, which stand for 5 and 15 on coils; 0 when not stated */
    uint8_t meter_level;    /* the mode that the meter itself asks for, as its driver counts them */
    enum encoding encoding;
    enum byte_order order;
    enum byte_order fraction_order; /* with has_fraction_order; see point_float_order */
    enum role role;
    enum level level;
    enum rank rank;
    bool is_flag;            /* published as a boolean */
    bool has_fraction_order; /* its float does not travel as its whole part does */
    bool is_bounded;         /* a reading that is null outside min and max */
    bool is_padded;          /* a string whose size counts one byte that is not its own */
    bool is_total;           /* a running total: read again when it falls */
    bool is_secret;          /* never read, logged or published */
    bool is_hidden;          /* read for conditions or the driver, but not published */
    bool is_absent;          /* this unit does not have it; set by a driver */
    bool is_handed_over;     /* by its driver, so it lies in no table */
    bool watch;              /* read at every poll; a change has the settings read again */
    bool
        is_watched_quietly; /* only to choose among namesakes, so that only a new choice counts as a change */
    bool has_namesakes;
};

struct point_list {
    struct point *items;
    size_t count, capacity;
};

enum period { PERIOD_NONE, PERIOD_SECONDS, PERIOD_DAY, PERIOD_MONTH };
enum stamp_position { STAMP_START, STAMP_END, STAMP_LAST_SECOND, STAMP_LAST_HOUR };

enum archive_access {
    ACCESS_RING,       /* cells, and a pointer to the newest */
    ACCESS_BLIND_RING, /* cells with no pointer */
    ACCESS_STREAM,     /* sent newest first, for as long as the reader wants */
    ACCESS_WHOLE,      /* sent at once, in no known order */
    ACCESS_BY_DATE,    /* each record is asked for by its hour, day or month */
};

struct archive {
    const char *name;
    const char *label;
    enum archive_access access;
    uint32_t code; /* the meter's own number for it */
    uint32_t cells;
    uint32_t record_size; /* by date: the least */
    uint32_t per_request; /* the most records that one exchange may ask for */
    enum period period;
    uint32_t period_seconds;
    enum stamp_position stamp;
    bool is_journal; /* entries come when something happens, and stamps may repeat */
    struct point_list fields;
    const struct archive_rule *rule; /* see rules.h; NULL where the driver knows the way */
};

/* Days, months and journals stay in the store for good. Records of under a day may have to make room. */
static inline bool archive_is_permanent(const struct archive *archive)
{
    return archive->is_journal || archive->period == PERIOD_DAY || archive->period == PERIOD_MONTH ||
           (archive->period == PERIOD_SECONDS && archive->period_seconds >= 86400);
}

/* Seconds from a stamp that is not STAMP_START to its interval's end. */
static inline int64_t archive_stamp_rest(const struct archive *archive)
{
    return archive->stamp == STAMP_LAST_HOUR ? 3600 : archive->stamp == STAMP_LAST_SECOND;
}

/* An address space of a protocol. */
struct table {
    const char *name;
    uint8_t unit_size;     /* bytes an address: 2 for registers, 1 for bytes and for bits */
    uint16_t max_units;    /* in one request */
    uint8_t read_function; /* the Modbus function that reads it as it is; or 0 */
    bool holds_bits;
    bool whole; /* read from address 0 in one request of max_units */
    bool writable;
};

/* Whether a file says how each archive is fetched. */
enum archive_rules { RULES_NONE, RULES_OPTIONAL, RULES_REQUIRED };

/* What the model reader needs to know of a protocol. */
struct protocol {
    const char *name;
    const struct table *tables;
    size_t table_count;
    bool is_generic; /* its driver knows no device, so the model file alone says what to read and write */
    bool reads_archives;
    bool takes_identity, takes_clock; /* the model file's groups of those names */
    enum archive_rules archive_rules;
};

/* Addresses that may be read even where no point is. */
struct readable_range {
    uint8_t table;
    uint32_t first, last;
};

struct model {
    const char *name, *title, *vendor;
    const char *title_ru; /* for Russian statements; may be NULL */
    const struct protocol *protocol;
    struct line_settings line;
    uint32_t timeout_ms;
    uint16_t max_registers;
    uint16_t max_gap;       /* unused addresses that may be read along, wherever they are */
    uint8_t write_function; /* the default of its points */
    enum byte_order order;
    const char *energy_unit; /* "GJ", "Gcal", or NULL when it counts no heat */
    const struct heat_map *heat;
    const struct identity_rule *identity; /* see rules.h; either may be NULL */
    const struct clock_rule *clock;
    struct point_list points;
    struct archive *archives;
    size_t archive_count;
    const struct readable_range *readable;
    size_t readable_count;
    const struct enumeration *enums;
    size_t enum_count;
    size_t raw_size;      /* the sum of the points' sizes */
    struct cfgfile *file; /* kept for the driver's own section and the named lists */
    bool owns_file;
    bool has_namesakes; /* among its points */
    struct arena arena;
};

typedef const struct protocol *(*protocol_finder)(const char *name);

/* Takes the file over, also on failure. */
struct model *model_load(struct cfgfile *file, protocol_finder find_protocol, struct error *error);
/* Reads the file of `source` again, as if it stated this `order`. The source must outlive the result. */
struct model *model_load_in_order(const struct model *source, enum byte_order order,
                                  protocol_finder find_protocol, struct error *error);
void model_free(struct model *model);

/* NULL when there is none. Of several points with one name it gives the first. */
struct point *points_find(const struct point_list *points, const char *name);
struct archive *model_archive(const struct model *model, const char *name);
const struct enumeration *model_enumeration(const struct model *model, const char *name);
const char *enumeration_name(const struct enumeration *enumeration, int64_t code);
/* The file's `driver` group, which only the driver interprets. */
const config_setting_t *model_driver_section(const struct model *model);

/* The whole addresses that a point touches: the first, and how many. */
uint32_t point_address(const struct model *model, const struct point *point);
uint32_t point_units(const struct model *model, const struct point *point);

uint32_t model_max_units(const struct model *model, uint8_t table);
/* Differs when anything that a driver may adapt differs. */
uint64_t model_hash(const struct model *model);

/* For drivers whose points depend on the unit. A copy shares strings with its source, which must outlive
 * it; put new strings in its arena, and never remove or reorder points. */
struct model *model_copy(const struct model *source);

struct binding {
    const char *name; /* replaces {name} in names, labels, units and conditions */
    const char *text;
};

/* Adds one of the file's named `lists`, shifted by `base` addresses, to the model's points or, when
 * `archive` is given, to its fields. Pointers to points go stale. */
enum status model_add_list(struct model *model, struct archive *archive, const char *list, uint32_t base,
                           const struct binding *bindings, size_t binding_count, struct error *error);
/* Checks names and assigns slots after points were added or changed. */
enum status model_finish(struct model *model, struct error *error);
