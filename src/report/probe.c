/* Finds single records in the store: the first of a range, and the newest whose stamp can be believed. */
#include "sample.h"

#include "heat2mqtt/store/command_log.h"
#include "heat2mqtt/util/clock.h"

/* More than a wrong zone puts a stamp ahead. */
#define PRESENT_MARGIN (2 * SECONDS_PER_DAY)
#define LONGEST_STEP (62 * SECONDS_PER_DAY)
#define RECENT (7 * SECONDS_PER_DAY)

struct probe {
    int64_t start, end;
    bool found;
};

static bool take_times(void *context, const struct held_record *record)
{
    struct probe *probe = context;
    probe->found = record_times(record->payload, &probe->start, &probe->end);
    return !probe->found;
}

bool series_probe(struct held_records *records, const struct device_config *device, const char *archive,
                  int64_t from_utc, int64_t to_utc, int64_t *start, int64_t *end)
{
    struct probe probe = {0};
    struct error error;
    if (archive)
        held_records_each(records, device->id, archive, from_utc, to_utc, take_times, &probe, &error);
    *start = probe.start;
    *end = probe.end;
    return probe.found;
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
    const uint64_t seq = record_seq(record->payload);
    if (record->utc <= walk->present)
        walk->set_seq = seq > walk->set_seq ? seq : walk->set_seq;
    else if (walk->has_begun && (record->utc - walk->newest > LONGEST_STEP || seq < walk->set_seq))
        return false;
    walk->newest = record->utc;
    walk->has_begun = true;
    return true;
}

/* Stamps in the future count while they follow on from the present, as those of a clock that runs fast do.
 * They do not after a leap, or once the clock has been set right. */
static int64_t believed_stamp(struct held_records *records, const char *device, const char *archive,
                              int64_t last)
{
    struct walk walk = {.present = clock_utc() + PRESENT_MARGIN};
    struct error error;
    int64_t from = 0;
    if (last <= walk.present || walk.present < EARLIEST_PLAUSIBLE_UTC)
        return last;
    const bool has_past = held_records_last_until(records, device, archive, walk.present, &from) &&
                          from >= EARLIEST_PLAUSIBLE_UTC;
    held_records_each(records, device, archive, has_past ? from - RECENT : walk.present, INT64_MAX, walk_on,
                      &walk, &error);
    return walk.has_begun ? walk.newest : last;
}

bool series_newest_end(struct held_records *records, const struct device_config *device, const char *archive,
                       int64_t *end)
{
    int64_t start = 0, last = 0;
    if (!archive || !held_records_last_until(records, device->id, archive, INT64_MAX, &last))
        return false;
    last = believed_stamp(records, device->id, archive, last);
    return series_probe(records, device, archive, last, last, &start, end);
}
