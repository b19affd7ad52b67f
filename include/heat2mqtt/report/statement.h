/* The heat statement (ведомость) of one system for one period, and its formats. */
#pragma once

#include "heat2mqtt/report/billing.h"
#include "heat2mqtt/report/series.h"

enum statement_period { STATEMENT_MONTH, STATEMENT_LAST_MONTH, STATEMENT_DAYS };

struct statement_request {
    const struct device_config *device;
    const char *system; /* NULL for the first */
    enum statement_period period;
    int64_t first, last; /* the month in `first`, or the two days; see billing.h */
    bool hourly;
    enum language language;
};

enum statement_format {
    STATEMENT_TEXT,
    STATEMENT_JSON,
    STATEMENT_CSV,
    STATEMENT_CSV_SEMICOLON, /* with decimal commas */
    STATEMENT_HTML,
    STATEMENT_XLSX,
};

struct statement {
    struct statement_request request; /* with the last month resolved */
    struct heat_system system;
    enum system_source source;
    const char *energy_unit;
    cJSON *facts; /* may be NULL */
    struct series series;
    struct interval total; /* of the rows that are known */
    uint32_t *findings;    /* for each row, a bit for each kind found in it */
    bool complete;
};

/* The device's systems, by the settings that the store has noted. */
struct system_list statement_systems(struct held_records *records, const struct device_config *device);
/* Fails for a meter that counts no heat. */
enum status statement_check_device(const struct device_config *device, struct error *error);
/* STATUS_INVALID for a meter without heat or an unknown system, STATUS_FAILED for a period without records.
 * The request's device must outlive the statement. Free it also on failure. */
enum status statement_make(struct held_records *records, const struct statement_request *request,
                           struct statement *statement, struct error *error);
void statement_free(struct statement *statement);

/* Finds a format by a file's ending, such as "xlsx". */
bool statement_format_of(const char *ending, enum statement_format *format);
/* Appends the statement. Only XLSX can fail; it works in `scratch_dir`, or in /tmp when that is NULL. */
enum status statement_write(const struct statement *statement, enum statement_format format,
                            const char *scratch_dir, struct buffer *out, struct error *error);
