/* The checks `clock` and `stamps`. */
#include "adding.h"

#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/meter/zone_drift.h"
#include "heat2mqtt/model/rules.h"
#include "heat2mqtt/util/clock.h"

#include <stdlib.h>

/* A record that bears its interval's last second is written in that second. */
#define EARLY_SECONDS 2
/* How long after its period's end a meter may still be writing a record. */
#define WRITING_SECONDS 120
/* A month that closes on day 31 has ended on the 28th once a year. */
#define SHORT_MONTH_SECONDS (3 * SECONDS_PER_DAY)
#define ENOUGH_CORRUPT_CELLS 3

struct duration_text {
    char text[32];
};

static struct duration_text duration_text(double seconds)
{
    struct duration_text duration;
    const double size = fabs(seconds);
    const double unit = size < 180 ? 1 : size < 10800 ? 60 : size < 259200 ? 3600 : 86400;
    snprintf(duration.text, sizeof duration.text, "%.0f %s", size / unit,
             unit == 1      ? "s"
             : unit == 60   ? "min"
             : unit == 3600 ? "h"
                            : "days");
    return duration;
}

static void name_zone(const struct meter_evidence *evidence, int hours, struct verdict *verdict)
{
    const struct zone *zone = evidence->meter->options->zone;
    const int minutes = zone_offset_minutes(zone, clock_utc()) + 60 * hours;
    verdict_add(verdict, VERDICT_FAILED,
                "The meter's clock is %d h %s %s, so it keeps the time of UTC%c%02d:%02d. Set the device's "
                "`timezone` (--timezone) to the meter's zone; every record's time depends on it.",
                abs(hours), hours > 0 ? "ahead of" : "behind", zone_name(zone), minutes < 0 ? '-' : '+',
                abs(minutes) / 60, abs(minutes) % 60);
}

static void judge_drift(const struct meter_evidence *evidence, struct verdict *verdict)
{
    const struct meter *meter = evidence->meter;
    const struct clock_rule *rule = meter->model->clock;
    const double drift = evidence->drift, own_limit = evidence->device->heat.limits.clock_drift;
    const char *side = drift > 0 ? "ahead of" : "behind";
    const bool can_be_set =
        meter->driver->write_clock && (rule ? rule->write.size > 0 : !meter->driver->protocol.is_generic);
    if (drift_in_zones(drift) != 0)
        name_zone(evidence, drift_in_zones(drift), verdict);
    else if (fabs(drift) <= (own_limit > 0 ? own_limit : heat_config_defaults().limits.clock_drift))
        verdict_add(verdict, VERDICT_OK, "The meter's clock is within %s of this host's, in the zone %s.",
                    duration_text(ceil(fabs(drift))).text, zone_name(meter->options->zone));
    else
        verdict_add(
            verdict, VERDICT_FAILED,
            "The meter's clock shows %s, which is %s %s this host's. If its display shows the same, "
            "check the device's `timezone` and this host's clock, then %s. If not, check the device's "
            "`order`, and `clock` in the model file.",
            moment_text(evidence, evidence->before).text, duration_text(drift).text, side,
            can_be_set ? "use `heat2mqtt sync-time`" : "set the clock on the meter");
}

void judge_clock(const struct meter_evidence *evidence, struct verdict *verdict)
{
    const struct error *failure = &evidence->clock_failure;
    if (failure->status == STATUS_INVALID)
        verdict_add(verdict, VERDICT_UNJUDGED, "The model describes no clock.");
    else if (failure->status == STATUS_BAD_REPLY || failure->status == STATUS_REFUSED ||
             failure->status == STATUS_NO_ADDRESS)
        verdict_add(
            verdict, VERDICT_FAILED,
            "The clock cannot be read: %s. Check the device's `order`, and `clock` in the model file.",
            failure->text);
    else if (isnan(evidence->drift))
        verdict_add(verdict, VERDICT_UNJUDGED, "The clock could not be read.");
    else if (clock_utc() < EARLIEST_PLAUSIBLE_UTC)
        verdict_add(verdict, VERDICT_UNJUDGED,
                    "This host's own clock shows a date before 2025; set it first.");
    else
        judge_drift(evidence, verdict);
}

enum timeliness { TIMELY, ON_THE_EDGE, IN_THE_FUTURE, OVERDUE };

/* When the record after one that ends at `end` is to be closed. */
static int64_t next_end(const struct zone *zone, const struct archive *archive, int64_t end)
{
    struct archive from_start = *archive;
    int64_t start = 0, next = 0;
    from_start.stamp = STAMP_START;
    record_interval(zone, &from_start, end, &start, &next);
    return next;
}

static enum timeliness timeliness_of(const struct meter_evidence *evidence, const struct archive *archive,
                                     int64_t end)
{
    const int64_t ahead = end - evidence->after;
    const int64_t overdue = evidence->before - next_end(evidence->meter->options->zone, archive, end);
    const bool is_month = archive->period == PERIOD_MONTH;
    const bool was_cut_short =
        is_month && date_from_wall(zone_to_wall(evidence->meter->options->zone, end)).day >= 28;
    if (ahead > EARLY_SECONDS)
        return ahead > BOUND_TOLERANCE ? IN_THE_FUTURE : ON_THE_EDGE;
    if (overdue < 0)
        return TIMELY;
    return overdue > WRITING_SECONDS + (was_cut_short ? SHORT_MONTH_SECONDS : 0) ? OVERDUE : ON_THE_EDGE;
}

/* The `stamp` with which the newest record would be timely, or NULL. Its time of day tells which of those
 * that are alike is meant. */
static const char *fitting_stamp(const struct meter_evidence *evidence, const struct archive *archive,
                                 int64_t utc)
{
    static const char *const names[] = {"start", "end", "last_second", "last_hour"};
    const struct zone *zone = evidence->meter->options->zone;
    const struct date date = date_from_wall(zone_to_wall(zone, utc));
    const bool is_long = archive->period != PERIOD_SECONDS;
    const enum stamp_position closing = date.second == 59            ? STAMP_LAST_SECOND
                                        : is_long && date.hour == 23 ? STAMP_LAST_HOUR
                                                                     : STAMP_END;
    const enum stamp_position likeliest_first[] = {closing, STAMP_END, STAMP_START};
    for (size_t i = 0; i < COUNT_OF(likeliest_first); i++) {
        struct archive trial = *archive;
        int64_t start = 0, end = 0;
        trial.stamp = likeliest_first[i];
        record_interval(zone, &trial, utc, &start, &end);
        const bool is_plausible = trial.stamp == STAMP_LAST_SECOND || date.second != 59;
        if (is_plausible && trial.stamp != archive->stamp &&
            timeliness_of(evidence, archive, end) <= ON_THE_EDGE)
            return names[trial.stamp];
    }
    return NULL;
}

static void name_untimely(const struct meter_evidence *evidence, const struct archive_evidence *own,
                          const char *stamp, struct verdict *verdict)
{
    const int64_t end = own->contents.records[own->contents.count - 1].decoded.end.utc;
    const bool is_ahead = end > evidence->after;
    const char *other_cause = isnan(evidence->drift) ? "the device's `timezone` is wrong"
                              : is_ahead
                                  ? "the meter's clock has been set back"
                                  : "the meter has been off, or its clock or billing time has been moved on";
    verdict_add(verdict, VERDICT_FAILED, "The newest record of %s ends at %s, %s %s the clock.",
                own->archive->name, moment_text(evidence, end).text,
                duration_text((double)(end - evidence->after)).text, is_ahead ? "after" : "before");
    if (stamp)
        verdict_add(
            verdict, VERDICT_FAILED,
            "That is one period off: unless %s, set stamp = \"%s\" on that archive in the model file.",
            other_cause, stamp);
    else
        verdict_add(verdict, VERDICT_FAILED,
                    "Either %s, or that archive's `time`, `order` or pointer is wrong in the model file.",
                    other_cause);
}

/* A meter that is off as a day or a month ends may never write it. That differs from a wrong stamp in that no
 * other one fits, or in that the days add up to the month as it is stamped. */
static bool has_skipped_one(const struct meter_evidence *evidence, enum data_source source, int64_t end,
                            const char *stamp)
{
    const struct archive *archive = evidence->archives[source].archive;
    const int64_t next = next_end(evidence->meter->options->zone, archive, end);
    return source != SOURCE_HOURS && end < evidence->before &&
           timeliness_of(evidence, archive, next) <= ON_THE_EDGE &&
           (!stamp || (source == SOURCE_MONTHS && adds_up(evidence, SOURCE_DAYS, SOURCE_MONTHS)));
}

/* False when the archive could not be judged although it has records. */
static bool judge_archive(const struct meter_evidence *evidence, enum data_source source,
                          struct suspicions *suspicions, struct buffer *timely, struct verdict *verdict)
{
    const struct archive_evidence *own = &evidence->archives[source];
    const struct tail_contents *contents = &own->contents;
    const char *name = own->archive->name;
    if (contents->count == 0 && contents->corrupt >= ENOUGH_CORRUPT_CELLS)
        verdict_add(verdict, VERDICT_FAILED,
                    "None of the newest records of %s has a possible date and checksum. Check the device's "
                    "`order`, and that archive's `time`, `order` and `checksum` in the model file.",
                    name);
    else if (contents->count == 0)
        verdict_add(verdict, VERDICT_UNJUDGED, "No record of %s was read.", name);
    else if (contents->lacks_the_newest)
        verdict_add(verdict, VERDICT_UNJUDGED, "The newest cell of %s holds no sound record.", name);
    if (contents->count == 0 || contents->lacks_the_newest)
        return contents->count == 0;
    const struct decoded_record *newest = &contents->records[contents->count - 1].decoded;
    const enum timeliness timeliness = timeliness_of(evidence, own->archive, newest->end.utc);
    const char *stamp = fitting_stamp(evidence, own->archive, newest->time.utc);
    const bool has_skipped =
        timeliness == OVERDUE && has_skipped_one(evidence, source, newest->end.utc, stamp);
    if (timeliness == TIMELY) {
        buffer_format(timely, "%s%s", timely->size > 0 ? ", " : "", name);
    } else if (timeliness == ON_THE_EDGE) {
        verdict_add(verdict, VERDICT_UNJUDGED, "A record of %s is just due; try again later.", name);
    } else if (has_skipped) {
        verdict_add(verdict, VERDICT_UNJUDGED,
                    "The last period is missing from %s, as when the meter was off at its end.", name);
    } else {
        suspicions->stamp[source] = stamp;
        name_untimely(evidence, own, stamp, verdict);
    }
    return timeliness != ON_THE_EDGE && !has_skipped;
}

void judge_stamps(const struct meter_evidence *evidence, struct suspicions *suspicions,
                  struct verdict *verdict)
{
    struct buffer timely = {0};
    bool is_all_judged = true;
    for (enum data_source source = 0; source < ARCHIVE_SOURCES; source++) {
        if (evidence->archives[source].archive)
            is_all_judged = judge_archive(evidence, source, suspicions, &timely, verdict) && is_all_judged;
    }
    if (timely.size > 0)
        verdict_add(verdict, is_all_judged ? VERDICT_OK : VERDICT_UNJUDGED,
                    "The newest record ends less than one period before the %s clock in: %s.",
                    isnan(evidence->drift) ? "host's" : "meter's", timely.data);
    if (verdict->message.size == 0)
        verdict_add(verdict, VERDICT_UNJUDGED, "The model has no archive of hours, days or months.");
    buffer_free(&timely);
}
