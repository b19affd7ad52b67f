/* What a model file says of a Modbus device beyond its points: how it is recognised, where its clock is,
 * and how its archives are fetched. docs/model-archives.md describes the keys. */
#pragma once

#include "heat2mqtt/model/time_layout.h"

#define MAX_MISSING_CODES 8

/* Points go by name; NULL is none. */
struct identity_rule {
    const char *const *names; /* patterns for the text of function 17; NULL-terminated, or NULL */
    const struct condition *condition;
    const char *serial, *firmware;
};

struct clock_rule {
    struct time_layout read;
    struct time_layout write;           /* of size 0 for a clock that is only read */
    const struct condition *gradual_if; /* the device then works a correction off over time */
};

enum fetch_kind {
    FETCH_FUNCTION_65, /* by cell */
    FETCH_REGISTERS,   /* cells that lie one after another */
    FETCH_WINDOW,      /* write a date, read the record */
};

enum checksum_kind { CHECKSUM_NONE, CHECKSUM_CRC16, CHECKSUM_SUM8, CHECKSUM_XOR8 };

struct archive_rule {
    enum fetch_kind fetch;
    size_t index; /* among the model's archives */
    struct time_layout time;
    const struct condition *empty_if, *corrupt_if;
    enum checksum_kind checksum; /* at the record's end, of all before it */
    uint8_t table;
    uint32_t address, step; /* of the first cell or the window; from one cell to the next */

    uint8_t missing[MAX_MISSING_CODES]; /* exceptions that say "no record in this cell, or of this date" */
    size_t missing_count;

    /* A ring's pointers. */
    const char *newest, *newest_stamp, *held;

    /* A window. */
    struct time_layout select, first_date, last_date;
    bool has_function_72;             /* the device may select and read in one exchange */
    bool is_optional;                 /* a device that gives neither end's record lacks the archive */
    const char *last_hour, *last_day; /* settings that say when a day and a month close */
};

/* Whether another kind of device would fail to pass for this model, so that a scan may try it. */
static inline bool model_is_recognisable(const struct model *model)
{
    return !model->identity || model->identity->names || model->identity->condition;
}
