/* Says which parts of the range that was asked for an export lacks. */
#include "coverage.h"

#define HOLES_NAMED 10

struct coverage coverage_begin(const struct run *run, const struct archive *archive)
{
    return (struct coverage){
        .run = run, .zone = run->meter->options->zone, .archive = *archive, .last_utc = TIME_UNKNOWN};
}

static bool is_periodic(const struct archive *archive)
{
    return !archive->is_journal && archive->period != PERIOD_NONE &&
           (archive->period != PERIOD_SECONDS || archive->period_seconds > 0);
}

/* The stamp that is due so many records away. */
static int64_t stamp_beside(const struct coverage *coverage, int64_t utc, int records)
{
    const struct archive *archive = &coverage->archive;
    if (archive->period == PERIOD_SECONDS)
        return utc + (int64_t)records * archive->period_seconds;
    const int64_t short_of_boundary = archive_stamp_rest(archive);
    const int64_t wall = zone_to_wall(coverage->zone, utc) + short_of_boundary;
    const int64_t other =
        archive->period == PERIOD_DAY ? wall + records * SECONDS_PER_DAY : wall_add_months(wall, records);
    return zone_to_utc(coverage->zone, other - short_of_boundary, TIME_UNKNOWN);
}

static void tell_missing(const struct coverage *coverage, int64_t from_utc, int64_t to_utc, const char *why)
{
    char from[TIME_TEXT_SIZE];
    char to[TIME_TEXT_SIZE];
    run_note(coverage->run, "missing: from %s to %s; %s", time_format(coverage->zone, from_utc, from),
             time_format(coverage->zone, to_utc, to), why);
}

static void tell_missing_end(const struct coverage *coverage, int64_t from_utc, int64_t to_utc,
                             const char *which, int64_t held_utc)
{
    char held[TIME_TEXT_SIZE];
    char why[2 * TIME_TEXT_SIZE + 32];
    snprintf(why, sizeof why, "the %s record in the range is of %s", which,
             time_format(coverage->zone, held_utc, held));
    tell_missing(coverage, from_utc, to_utc, why);
}

static void look_behind(struct coverage *coverage, int64_t utc)
{
    const int64_t before = stamp_beside(coverage, utc, -1);
    const int64_t from = coverage->run->request->from_utc;
    if (coverage->last_utc == TIME_UNKNOWN) {
        if (from != TIME_UNKNOWN && before >= from)
            tell_missing_end(coverage, from, before, "first", utc);
        return;
    }
    const int64_t due = stamp_beside(coverage, coverage->last_utc, 1);
    if (before >= due && ++coverage->holes <= HOLES_NAMED)
        tell_missing(coverage, due, before, "the archive holds no readable record of that time");
}

void coverage_take(struct coverage *coverage, const struct archive_entry *entry)
{
    if (entry->kind != ENTRY_RECORD)
        return;
    if (is_periodic(&coverage->archive))
        look_behind(coverage, entry->utc);
    coverage->last_utc = entry->utc;
}

void coverage_end(const struct coverage *coverage)
{
    const struct console_request *request = coverage->run->request;
    if (!is_periodic(&coverage->archive))
        return;
    if (coverage->holes > HOLES_NAMED)
        run_note(coverage->run, "missing: %zu further stretches", coverage->holes - HOLES_NAMED);
    if (coverage->last_utc == TIME_UNKNOWN) {
        if (request->from_utc != TIME_UNKNOWN || request->to_utc != TIME_UNKNOWN)
            run_note(coverage->run,
                     "missing: the whole range; leave out --from and --to to see what the archive holds");
        return;
    }
    const int64_t due = stamp_beside(coverage, coverage->last_utc, 1);
    if (request->to_utc != TIME_UNKNOWN && due <= request->to_utc)
        tell_missing_end(coverage, due, request->to_utc, "last", coverage->last_utc);
}
