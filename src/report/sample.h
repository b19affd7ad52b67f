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
    bool is_next;                /* no record lies between `before` and this one */
    bool is_repeat;              /* an earlier record has its stamp */
    bool says_reset, is_dropped;
};

_Static_assert(AMOUNTS <= 16, "each has a bit in `fallen`");

struct damaged_sample {
    int64_t utc;
    struct bounds bounds;
};

/* Records of one meter. */
struct sample_list {
    const struct archive *archive; /* may be NULL */
    struct sample *items;          /* by start, then in the order written */
    size_t count, capacity;
    bool has[QUANTITIES];
    struct damaged_sample *damaged;
    size_t damaged_count;
};

struct sampling {
    const struct past_meter *meter;
    const struct heat_system *system;
    const struct archive *archive; /* may be NULL */
    int64_t start, end;
    int64_t ignored_until; /* records that end up to here are not read at all */
    const char *energy_unit;
    struct series *series;   /* gets the fields that report faults */
    struct field_memo *memo; /* may be NULL */
};

/* Reads the records of that time and a few around it, and links them. See held_records_check. */
void samples_read(struct held_records *records, const struct sampling *sampling, struct sample_list *list);
/* The same for records that no store holds; the sampling's times are not used. */
void samples_take(const struct decoded_record *records, size_t count, const struct sampling *sampling,
                  struct sample_list *list);
void samples_free(struct sample_list *list);
/* The last one written, should several end there; NULL for none. */
const struct sample *samples_ending_at(const struct sample_list *list, int64_t utc);
/* Drops doubles, marks breaks, and works out amounts from running totals. */
void samples_link(struct sample_list *list, const struct heat_map *map);
/* Its step that needs the records linked, and comes before the amounts. */
void samples_mark_strays(struct sample_list *list, const struct heat_map *map);
/* Of a total since the record before, across a wrap; NAN where the two cannot be compared. */
double sample_rise(const struct sample *sample, const struct heat_map *map, size_t quantity);

/* False for a record without an interval. */
bool record_bounds(const struct past_meter *meter, const struct archive *archive,
                   const struct held_record *record, struct bounds *bounds);
struct held_range range_of(const struct past_meter *meter, const struct archive *archive, int64_t from_utc,
                           int64_t to_utc);
/* Where a running total starts again from 0, in the series' units; 0 for nowhere. */
double sample_range(const struct sample *sample, const struct heat_map *map, size_t quantity);
