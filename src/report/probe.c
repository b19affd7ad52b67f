/* Finds single records in the store: the first from a time on, and the newest whose stamp can be believed. */
#include "sample.h"

#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/util/clock.h"

#include <stdlib.h>

/* More than a wrong zone puts a stamp ahead. */
#define PRESENT_MARGIN (2 * SECONDS_PER_DAY)
#define LONGEST_STEP (62 * SECONDS_PER_DAY) /* a change of the billing day joins two months */
#define LONGEST_DAY (3 * SECONDS_PER_DAY)
#define RECENT (7 * SECONDS_PER_DAY)
#define FURTHEST_STAMP (INT64_C(1) << 37)

/* When the clock goes back from 24:00 to 23:00, a day stamped 23:59:59 seems to end at 23:00. Days and months
 * follow the wall clock, so it ends with the repeated hour, where the next begins. */
static int64_t by_wall_clock(const struct zone *zone, int64_t utc)
{
    if (llabs(utc) >= FURTHEST_STAMP)
        return utc;
    const int64_t repeated = zone_wall_reached(zone, utc) - zone_to_wall(zone, utc);
    return repeated > 0 ? utc + repeated : utc;
}

bool record_bounds(const struct past_meter *meter, const struct archive *archive,
                   const struct held_record *record, struct bounds *bounds)
{
    const struct decoded_record *decoded = record->decoded;
    const struct zone *zone = meter->device.meter.zone;
    *bounds = (struct bounds){.is_damaged = !decoded};
    if (decoded)
        *bounds = (struct bounds){decoded->start.utc, decoded->end.utc, false};
    if (decoded ? !decoded->has_interval
                : llabs(record->utc) >= FURTHEST_STAMP ||
                      !record_interval(zone, archive, record->utc, &bounds->start, &bounds->end))
        return false;
    if (archive->period != PERIOD_SECONDS) {
        bounds->start = by_wall_clock(zone, bounds->start);
        bounds->end = by_wall_clock(zone, bounds->end);
    }
    return bounds->start < bounds->end;
}

struct held_range range_of(const struct past_meter *meter, const struct archive *archive, int64_t from_utc,
                           int64_t to_utc)
{
    return (struct held_range){meter->device.id, archive->name, meter->id, from_utc, to_utc};
}

struct probe {
    const struct past_meter *meter;
    const struct archive *archive;
    int64_t least_end;
    struct bounds bounds;
    bool found;
};

static bool take_bounds(void *context, const struct held_record *record)
{
    struct probe *probe = context;
    probe->found = record_bounds(probe->meter, probe->archive, record, &probe->bounds) &&
                   probe->bounds.end >= probe->least_end;
    return !probe->found;
}

static bool find(struct held_records *records, struct probe probe, int64_t from_utc, int64_t to_utc,
                 struct bounds *bounds)
{
    held_records_each_head(records, range_of(probe.meter, probe.archive, from_utc, to_utc), take_bounds,
                           &probe);
    *bounds = probe.bounds;
    return probe.found;
}

bool probe_stamp(struct held_records *records, const struct past_meter *meter, const char *archive,
                 int64_t utc, struct bounds *bounds)
{
    const struct probe probe = {
        .meter = meter, .archive = heat_archive(meter->device.meter.model, archive), .least_end = INT64_MIN};
    return probe.archive && find(records, probe, utc, utc, bounds);
}

bool probe_first_ending(struct held_records *records, const struct past_meter *meter, const char *archive,
                        int64_t utc, int64_t last_stamp, struct bounds *bounds)
{
    const struct probe probe = {
        .meter = meter, .archive = heat_archive(meter->device.meter.model, archive), .least_end = utc};
    return probe.archive &&
           find(records, probe, utc - (probe.archive->period == PERIOD_MONTH ? LONGEST_STEP : LONGEST_DAY),
                last_stamp, bounds);
}

struct walk {
    int64_t present;
    bool has_begun;
    int64_t newest;   /* the stamp reached */
    uint64_t set_seq; /* the last that was written with a stamp of the present or the past */
};

static bool walk_on(void *context, const struct held_record *record)
{
    struct walk *walk = context;
    const uint64_t seq = record->decoded ? record->decoded->seq : walk->set_seq;
    if (record->utc <= walk->present)
        walk->set_seq = seq > walk->set_seq ? seq : walk->set_seq;
    else if (walk->has_begun && (record->utc > walk->newest + LONGEST_STEP || seq < walk->set_seq))
        return false;
    walk->newest = record->utc;
    walk->has_begun = true;
    return true;
}

/* Stamps in the future count while they follow on from the present, as those of a clock that runs fast do.
 * They do not after a leap, or once the clock has been set right. */
static int64_t believed_stamp(struct held_records *records, struct held_range range, int64_t last)
{
    struct walk walk = {.present = clock_utc() + PRESENT_MARGIN};
    int64_t from = 0;
    if (last <= walk.present || walk.present < EARLIEST_PLAUSIBLE_UTC)
        return last;
    range.to_utc = walk.present;
    const bool has_past = held_records_last(records, range, &from) && from >= EARLIEST_PLAUSIBLE_UTC;
    range.from_utc = has_past ? from - RECENT : walk.present;
    range.to_utc = INT64_MAX;
    held_records_each_head(records, range, walk_on, &walk);
    return walk.has_begun ? walk.newest : last;
}

bool probe_newest(struct held_records *records, const struct past_meter *meter, const char *archive,
                  struct bounds *bounds)
{
    const struct archive *found = heat_archive(meter->device.meter.model, archive);
    int64_t last = 0;
    if (!found)
        return false;
    const struct held_range range = range_of(meter, found, INT64_MIN, INT64_MAX);
    return held_records_last(records, range, &last) &&
           probe_stamp(records, meter, archive, believed_stamp(records, range, last), bounds);
}
