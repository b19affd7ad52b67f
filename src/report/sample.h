/* One record in the one vocabulary, and the steps from a list of records to amounts. */
#pragma once

#include "heat2mqtt/report/series.h"

/* Two stamps this near are the same moment: some meters write a record a few seconds late. */
#define STAMP_TOLERANCE 60
/* How many records apart two may be and still be compared, as after a clock that was set back. */
#define NEIGHBOURS 256

struct sample {
    struct interval interval;
    double counters[AMOUNTS]; /* the running totals at its end; NAN when absent */
    double energy_factor;     /* from the record's unit of heat to the series' */
    uint64_t seq;
    uint64_t double_seq;         /* of its last double, which was dropped; or 0 */
    const struct sample *before; /* the record written before it, as far as that can be told; or NULL */
    int8_t wraps[NORMAL_TIME];   /* 1 where a total passed its maximum since then; -1 downwards */
    uint16_t fallen;             /* bit N: that total of time went back */
    uint16_t meter;              /* an index into the list's serials */
    bool is_next;                /* no record lies between `before` and this one */
    bool is_repeat;              /* an earlier record has its stamp */
    bool says_reset, is_dropped;
};

_Static_assert(AMOUNTS <= 16, "each has a bit in `fallen`");

struct sample_list {
    struct sample *items; /* by start, then in the order written */
    size_t count, capacity;
    bool has[QUANTITIES];
    const struct point *fault_fields[SERIES_MAX_FAULTS];
    char (*serials)[SERIAL_TEXT_SIZE];
    size_t serial_count;
};

/* Reads the archive's records of the request's time, and those just before. Free the list also on failure. */
enum status samples_read(struct held_records *records, const struct series_request *request,
                         const struct archive *archive, struct sample_list *list, struct error *error);
void samples_free(struct sample_list *list);
/* Drops doubles, marks breaks, and works out amounts from running totals. */
void samples_link(struct sample_list *list, const struct heat_map *map);
/* Its step that needs the records linked, and comes before the amounts. */
void samples_mark_strays(struct sample_list *list, const struct heat_map *map);
/* Of a total since the record before, across a wrap; NAN where the two cannot be compared. */
double sample_rise(const struct sample *sample, const struct heat_map *map, size_t quantity);

/* False for a record without an interval. */
bool record_times(const char *payload, int64_t *start, int64_t *end);
/* 0 for a record without one. */
uint64_t record_seq(const char *payload);
/* Where a running total starts again from 0, in the series' units; 0 for nowhere. */
double sample_range(const struct sample *sample, const struct heat_map *map, size_t quantity);
