/* The backfill of a first run. Where records have a period it is a number of cells, which no clock can upset.
 * Where stamps must tell, every doubt is settled for publishing. */
#include "backfill.h"

#include "heat2mqtt/util/clock.h"

#include <math.h>

#define YEAR_2005 INT64_C(1104537600)
#define YEAR_2090 INT64_C(3786912000)
/* A stamp that falls by more is from neither the autumn hour nor a correction of the clock. */
#define MAX_FALL (2 * SECONDS_PER_HOUR)

bool stamp_is_stray(int64_t wall)
{
    return wall < YEAR_2005 || wall >= YEAR_2090;
}

int64_t backfill_period(const struct archive *archive)
{
    if (archive->period == PERIOD_SECONDS)
        return archive->period_seconds;
    return archive->period == PERIOD_DAY ? SECONDS_PER_DAY : 28 * SECONDS_PER_DAY;
}

struct backfill backfill_from(int64_t wall)
{
    return (struct backfill){
        .is_open = true, .most_age = UINT32_MAX, .floor = stamp_is_stray(wall) ? TIME_UNKNOWN : wall};
}

static uint32_t as_age(double periods)
{
    return periods < UINT32_MAX ? (uint32_t)periods : UINT32_MAX;
}

struct backfill backfill_of_days(const struct archive *archive, double days)
{
    struct backfill backfill = backfill_from(TIME_UNKNOWN);
    if (archive->period != PERIOD_NONE || days <= 0) {
        const double periods = days * (double)SECONDS_PER_DAY / (double)backfill_period(archive);
        backfill.least_age = as_age(archive->period == PERIOD_MONTH ? days / 31 : periods);
        backfill.most_age = as_age(ceil(periods));
    }
    backfill.days_to_floor = backfill.least_age < backfill.most_age ? days : 0;
    return backfill;
}

/* Of the two clocks the earlier one counts, because it leaves out less. */
enum status backfill_find_floor(struct backfill *backfill, struct meter *meter, struct error *error)
{
    if (!backfill->is_open || backfill->days_to_floor <= 0)
        return STATUS_OK;
    int64_t now = zone_to_wall(meter->options->zone, clock_utc());
    int64_t wall = 0;
    const enum status status =
        meter->driver->read_clock ? meter->driver->read_clock(meter, &wall, error) : STATUS_NO_ADDRESS;
    if (status == STATUS_TIMEOUT || status == STATUS_LINE_DOWN || status == STATUS_CANCELLED)
        return status;
    if (status == STATUS_OK && !stamp_is_stray(wall)) {
        now = wall < now || stamp_is_stray(now) ? wall : now;
        backfill->meter_now = wall;
        backfill->meter_lead = wall - now;
    }
    if (!stamp_is_stray(now))
        backfill->floor = now - (int64_t)(backfill->days_to_floor * (double)SECONDS_PER_DAY);
    backfill->days_to_floor = 0;
    return STATUS_OK;
}

void backfill_weigh_clocks(struct backfill *backfill, const int64_t *walls, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const int64_t next = i + 1 < count ? walls[i + 1] : backfill->meter_now;
        if (walls[i] >= backfill->floor && next - walls[i] >= backfill->meter_lead - SECONDS_PER_HOUR)
            backfill->meter_lead = 0;
    }
    backfill->floor += backfill->meter_lead;
    backfill->meter_lead = 0;
}

bool backfill_is_after(const struct backfill *backfill, int64_t wall)
{
    return !stamp_is_stray(wall) && wall < backfill->floor;
}

bool backfill_leaves_out(struct backfill *backfill, uint32_t age, int64_t wall)
{
    if (!backfill->is_open || age >= backfill->most_age)
        return backfill->is_open;
    if (wall == TIME_UNKNOWN)
        return false;
    backfill->is_open = age >= backfill->least_age && backfill_is_after(backfill, wall) &&
                        wall + MAX_FALL >= backfill->last_wall;
    backfill->last_wall = wall;
    return backfill->is_open;
}
