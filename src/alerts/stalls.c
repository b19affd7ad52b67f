/* Finds an archive that has stopped. The evidence is a check that brings no record, never the mere passing of
 * time: behind a modem that calls once a day, the newest record is a day old whenever a call begins. */
#include "watch.h"

#include "heat2mqtt/util/clock.h"

#define LONGEST_MONTH (62 * SECONDS_PER_DAY) /* a change of the billing day joins two */
/* A check may fail by noise or a dropped call while newer records wait in the meter. */
#define FAILURES_TO_JUDGE 3

int64_t archive_period(const struct archive *archive)
{
    if (archive->is_journal || archive->period == PERIOD_NONE)
        return 0;
    if (archive->period == PERIOD_SECONDS)
        return archive->period_seconds;
    return archive->period == PERIOD_DAY ? SECONDS_PER_DAY + SECONDS_PER_HOUR : LONGEST_MONTH;
}

int64_t archive_record_end(const struct archive *archive, int64_t stamp)
{
    return stamp + (archive->stamp == STAMP_START ? archive_period(archive) : 0);
}

/* Either sign is enough: the newest record is old by the meter's own clock, or none has come for too long.
 * The second needs no clock, but starts again with each run. Both are taken as of the check's beginning. */
static enum finding_kind judge_archive(const struct watch *watch, struct device *device, size_t index,
                                       int64_t newest_utc)
{
    const struct device_config *config = device_config(device);
    const struct archive *archive = &device_meter(device)->model->archives[index];
    const struct archive_progress *progress = &watch->archives[index];
    const int64_t then_us = progress->check_began_us;
    const int64_t allowed =
        archive_period(archive) + (int64_t)(config->archive_interval + config->heat.limits.archive_stalled);
    if (then_us - progress->since_us > allowed * US_PER_SECOND)
        return FINDING_BAD;
    /* A clock that was set back since it was measured makes new records look old. So does one that was far
     * behind and has been put right, until the next record is due. */
    const bool may_look_old =
        (watch->measured_us != 0 && progress->news_us > watch->measured_us) ||
        (watch->corrected_us != 0 && then_us - watch->corrected_us < allowed * US_PER_SECOND);
    if (newest_utc == 0 || may_look_old)
        return FINDING_GOOD;
    const int64_t then = meter_time_at(device, then_us);
    if (then == TIME_UNKNOWN)
        return FINDING_UNKNOWN;
    return then - archive_record_end(archive, newest_utc) > allowed ? FINDING_BAD : FINDING_GOOD;
}

/* True when records have come. */
static bool take_records(struct archive_progress *progress, const struct archive_observation *seen)
{
    const bool is_first = progress->since_us == 0;
    if (!is_first && seen->seq == progress->seq)
        return false;
    progress->seq = seen->seq;
    progress->since_us = clock_now_us();
    if (is_first)
        return false;
    progress->news_us = progress->has_caught_up ? progress->since_us : 0;
    progress->failures = 0;
    progress->said = FINDING_GOOD;
    return true;
}

/* True when a check has ended that tells whether the archive has stopped. */
static bool take_check(struct archive_progress *progress, const struct archive_observation *seen)
{
    if (!seen->is_settled || seen->began_us == progress->check_began_us)
        return false;
    progress->check_began_us = seen->began_us;
    progress->has_caught_up |= seen->is_complete;
    if (seen->is_complete)
        progress->failures = 0;
    else if (progress->failures < FAILURES_TO_JUDGE)
        progress->failures++;
    return seen->is_complete || progress->failures == FAILURES_TO_JUDGE;
}

/* True when there is news of the archive. */
static bool follow_archive(struct watch *watch, struct device *device, size_t index, enum evidence evidence)
{
    struct archive_progress *progress = &watch->archives[index];
    const struct archive_observation seen = device_observe_archive(device, index);
    if (seen.began_us == 0)
        return false;
    const bool has_grown = take_records(progress, &seen);
    const bool awaited_clock =
        evidence == EVIDENCE_CLOCK && progress->has_caught_up && progress->said == FINDING_UNKNOWN;
    if (!take_check(progress, &seen) && !awaited_clock)
        return has_grown;
    progress->said = judge_archive(watch, device, index, seen.newest_utc);
    return true;
}

static void add_archive(struct alert_finding *finding, struct device *device, size_t index)
{
    const int64_t newest = device_observe_archive(device, index).newest_utc;
    char time[TIME_TEXT_SIZE];
    const struct archive *archive = &device_meter(device)->model->archives[index];
    const struct zone *zone = device_config(device)->meter.zone;
    const bool is_first = finding->kind != FINDING_BAD;
    finding_add(finding, "%s%s (%s%s)", is_first ? "No new record comes from archive " : ", ", archive->name,
                newest ? "the last is of " : "none yet", newest ? time_format(zone, newest, time) : "");
    finding_add_russian(finding, "%s%s (%s%s)", is_first ? "Нет новых записей: " : ", ",
                        archive->label ? archive->label : archive->name,
                        newest ? "последняя от " : "ещё ни одной",
                        newest ? words_time(zone, newest, LANGUAGE_RU, time) : "");
    finding->cause |= 1U << index % 32;
}

void stalls_check(struct watch *watch, struct device *device, enum evidence evidence,
                  struct alert_finding *finding)
{
    const struct model *model = device_meter(device)->model;
    bool has_news = false, is_in_doubt = false;
    for (size_t i = 0; i < model->archive_count; i++)
        has_news |= archive_period(&model->archives[i]) > 0 && follow_archive(watch, device, i, evidence);
    if (!has_news)
        return;
    for (size_t i = 0; i < model->archive_count; i++) {
        is_in_doubt |= archive_period(&model->archives[i]) > 0 && watch->archives[i].said == FINDING_UNKNOWN;
        if (watch->archives[i].said == FINDING_BAD)
            add_archive(finding, device, i);
    }
    if (finding->kind != FINDING_BAD && !is_in_doubt)
        finding->kind = FINDING_GOOD;
}

void stalls_excuse_failures(struct watch *watch)
{
    for (size_t i = 0; i < watch->archive_count; i++)
        watch->archives[i].failures = 0;
}
