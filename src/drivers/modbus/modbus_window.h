/* Archives that are read by writing a date and then reading a window of registers. */
#pragma once

#include "modbus_rules.h"

#include "heat2mqtt/model/periods.h"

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

struct window_archive {
    struct date_span span;         /* as last read */
    uint64_t span_call;            /* peer.recognised_at then */
    bool leaves_hour_out;          /* hour 0 in its dates stands for the billing hour */
    struct window_content content; /* at the first archive of each window */

    bool is_served;      /* a record of it has come */
    int64_t unserved_at; /* the last date when none would come */
};

/* meter->state, for a model with windows. */
struct window_state {
    enum window_way way;  /* that has brought a record */
    int64_t clock;        /* the meter's, as last read */
    uint32_t clock_users; /* a bit for each archive that has had that reading */
    struct window_archive archives[];
};

static inline struct window_archive *window_of(const struct meter *meter, const struct archive *archive)
{
    return &((struct window_state *)meter->state)->archives[archive->rule->index];
}

/* modbus_window.c: the driver's hooks. */
enum status window_read_span(struct meter *meter, const struct archive *archive, struct date_span *span,
                             struct error *error);
enum status window_fetch_date(struct meter *meter, const struct archive *archive, int64_t wall,
                              struct dated_record *record, struct error *error);
int64_t window_id_stamp(const struct archive *archive, const uint8_t *raw, int64_t wall);

/* modbus_select.c: with STATUS_OK and *found false, the meter has no such record. */
enum status window_ask(struct meter *meter, const struct archive *archive, int64_t wall, uint8_t *out,
                       bool *found, struct error *error);
/* Whether the meter gives the archive's last record or its first, in any way that the model allows. */
enum status window_gives_an_end(struct meter *meter, const struct archive *archive, bool *found,
                                struct error *error);
