/* Which of an archive's older records a first run leaves out. */
#pragma once

#include "heat2mqtt/meter/meter.h"

/* A cell's age is the number of cells after it. Between the two ages, stamps tell. */
struct backfill {
    bool is_open; /* cells are still being left out */
    uint32_t least_age, most_age;
    int64_t floor;                 /* wall time, or TIME_UNKNOWN */
    int64_t last_wall;             /* of the last record left out */
    int64_t meter_now, meter_lead; /* of a meter's clock that is ahead of the host's */
    double days_to_floor;          /* above 0 until the clocks have been read */
};

/* A stamp from a clock that has fallen to its epoch or jumped to its end. */
bool stamp_is_stray(int64_t wall);

/* In seconds. A month counts as its shortest, and an archive without a period as a month. */
int64_t backfill_period(const struct archive *archive);

struct backfill backfill_of_days(const struct archive *archive, double days);
struct backfill backfill_from(int64_t wall);
/* Reads the meter's clock, where the backfill needs it and has not yet. */
enum status backfill_find_floor(struct backfill *backfill, struct meter *meter, struct error *error);

/* Counts by a meter's clock that is ahead, unless the stamps (all of them, in order) show that it leapt
 * there. */
void backfill_weigh_clocks(struct backfill *backfill, const int64_t *walls, size_t count);

/* Whether a stamp is older than the backfill, and can be believed. */
bool backfill_is_after(const struct backfill *backfill, int64_t wall);
/* For cells in the order of writing; `wall` is TIME_UNKNOWN for one without a stamp. */
bool backfill_leaves_out(struct backfill *backfill, uint32_t age, int64_t wall);
