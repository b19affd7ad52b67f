/* Archives that are read by writing a date and then reading a window of registers. */
#pragma once

#include "modbus_rules.h"

/* The dates of an archive's first and last records, as last located. */
struct date_span {
    bool is_empty;
    int64_t first, last;
};

enum window_way {
    WAY_UNKNOWN,
    WAY_COMBINED, /* function 72 */
    WAY_SEPARATE, /* a write, then a read */
};

/* What was last seen in a window, which several archives may share. */
struct window_content {
    bool has_looked;
    bool is_unknown;                  /* no reply has shown it, so `hash` is not its own */
    const struct archive_rule *owner; /* NULL when unknown */
    uint64_t hash;
};

/* meter->state, for a model with windows. The arrays go by an archive's index. */
struct window_state {
    struct date_span spans[MODEL_MAX_ARCHIVES];
    struct window_content contents[MODEL_MAX_ARCHIVES]; /* at the first archive of each window */
    bool is_served[MODEL_MAX_ARCHIVES];                 /* a record of it has come */
    int64_t unserved_at[MODEL_MAX_ARCHIVES];            /* the last date when none would come */
    int64_t arrived[MODEL_MAX_ARCHIVES]; /* the last date that was due by the clock and has come */
    enum window_way way;                 /* that has brought a record */
};

static inline struct date_span *window_span(const struct meter *meter, const struct archive *archive)
{
    return &((struct window_state *)meter->state)->spans[archive->rule->index];
}

/* modbus_window.c: the driver's hooks, and the calendar of periods. */
enum status window_locate(struct meter *meter, const struct archive *archive, struct ring_position *position,
                          struct error *error);
enum status window_fetch(struct meter *meter, const struct archive *archive, uint32_t cell, uint8_t *out,
                         struct error *error);
int64_t window_complete_stamp(const struct meter *meter, const struct archive *archive, int64_t wall);
int64_t window_id_stamp(const struct archive *archive, const uint8_t *raw, int64_t wall);
/* Hours, days or months since 1970. */
int64_t window_period_of(const struct archive *archive, int64_t wall);
/* The date in `period` that has the hour, and for a month the day, of `pattern`. */
int64_t window_date_in(const struct archive *archive, int64_t period, int64_t pattern);

/* modbus_select.c: with STATUS_OK and *found false, the meter has no such record. */
enum status window_ask(struct meter *meter, const struct archive *archive, int64_t wall, uint8_t *out,
                       bool *found, struct error *error);
/* Whether the meter gives the archive's last record or its first, in any way that the model allows. */
enum status window_gives_an_end(struct meter *meter, const struct archive *archive, bool *found,
                                struct error *error);
