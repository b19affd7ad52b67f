/* Judges a device's newest records, once for each that comes: masses, temperatures, heat, and the faults that
 * readings may not show. */
#include "watch.h"

#include "heat2mqtt/report/series.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/turnstile.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define MASS_HOURS 24
#define TEMPERATURE_HOURS 3
/* In an hour in which a pump starts or a pipe is flushed, the mean temperatures are not the water's. */
#define LEAST_HEAT_HOURS 3
/* An alert ends only this far inside the limit that raised it. */
#define MARGIN_SHARE 0.2
#define TEMPERATURE_MARGIN 0.5
/* Older records say nothing of the present. */
#define FRESH_SECONDS (2 * SECONDS_PER_DAY)

_Static_assert(ALERT_MASS_IMBALANCE + (int)CHECK_RETURN_TEMPERATURE == ALERT_RETURN_TEMPERATURE,
               "the same order");

struct record_review {
    const struct watch *watch;
    const struct device_config *config;
    const struct archive *archive;
    int64_t stamp, end; /* of its newest record */
    const char *state_dir;
    bool is_read; /* false when the store could not be read */
    struct alert_finding findings[ALERT_FINDINGS];
};

/* The sum of the last rows. An hour that lacks one of the two masses would look like a leak. */
static bool sum_last(const struct series *series, size_t hours, bool needs_masses, struct interval *sum)
{
    struct interval rows[MASS_HOURS];
    size_t count = 0;
    for (size_t i = series->count > hours ? series->count - hours : 0; i < series->count; i++) {
        const struct interval *row = &series->rows[i];
        const bool is_lopsided = !isnan(row->values[SUPPLY_MASS]) != !isnan(row->values[RETURN_MASS]);
        if (!(row->marks & MARK_MISSING) && !(needs_masses && is_lopsided))
            rows[count++] = *row;
    }
    if (count > 0)
        *sum = interval_sum(rows, count);
    return count > 0;
}

/* The system is shut down, as in summer; a pump that pauses is not. */
static bool has_stood_for_a_day(const struct series *series)
{
    for (const struct interval *row = series->rows; row < series->rows + series->count; row++) {
        if (!(fmax(row->values[SUPPLY_MASS], row->values[SUPPLY_VOLUME]) <= 0))
            return false;
    }
    return true;
}

/* A system that the site has not named is system_1. */
static const char *russian_name(const struct heat_system *system, char name[HEAT_NAME_SIZE])
{
    const size_t stem = strlen("system_");
    if (strncmp(system->name, "system_", stem) != 0)
        return system->name;
    snprintf(name, HEAT_NAME_SIZE, "Теплосистема %s", system->name + stem);
    return name;
}

/* Appends what follows "name: " up to the end of that sentence. */
static void copy_sentence(struct buffer *out, const char *sentences, const char *name)
{
    for (const char *start = sentences; *start;) {
        const char *end = strstr(start, ". ");
        const size_t length = end ? (size_t)(end - start) : strlen(start), head = strlen(name) + strlen(": ");
        if (length > head && strncmp(start, name, strlen(name)) == 0 && start[strlen(name)] == ':')
            buffer_append(out, start + head, length - head);
        start += length + (end ? strlen(". ") : 0);
    }
}

/* Appends what the alert says of the system, if anything. The texts go by enum language. */
static void repeat_sentence(struct buffer texts[2], const struct alert *alert,
                            const struct heat_system *system)
{
    char name[HEAT_NAME_SIZE];
    if (!alert->message)
        return;
    copy_sentence(&texts[LANGUAGE_EN], alert->message, system->name);
    copy_sentence(&texts[LANGUAGE_RU], alert_russian(alert), russian_name(system, name));
}

/* Frees the texts, which are empty when all is well with the system. */
static void add_sentence(struct alert_finding *finding, const struct heat_system *system,
                         struct buffer texts[2])
{
    char name[HEAT_NAME_SIZE];
    if (finding->kind == FINDING_UNKNOWN)
        finding->kind = FINDING_GOOD;
    if (texts[LANGUAGE_EN].size > 0) {
        finding_add(finding, "%s%s: %s", finding->kind == FINDING_BAD ? ". " : "", system->name,
                    texts[LANGUAGE_EN].data);
        finding->cause = (uint32_t)bytes_hash_text(finding->cause, system->name);
    }
    if (texts[LANGUAGE_RU].size > 0)
        finding_add_russian(finding, "%s%s: %s", finding->russian.size > 0 ? ". " : "",
                            russian_name(system, name), texts[LANGUAGE_RU].data);
    buffer_free(&texts[LANGUAGE_EN]);
    buffer_free(&texts[LANGUAGE_RU]);
}

static void explain(const struct record_review *judging, struct buffer texts[2], enum check check,
                    const struct check_verdict *verdict, const struct heat_system *system)
{
    static const char *const including[2] = {", which includes a tolerance of", " с учётом допуска"};
    char amount[WORDS_AMOUNT_SIZE];
    for (enum language language = LANGUAGE_EN; language <= LANGUAGE_RU; language++) {
        verdict_explain(&texts[language], check, verdict, language);
        if (check == CHECK_RETURN_TEMPERATURE)
            buffer_format(&texts[language], "%s %s", including[language],
                          words_amount(system->limits.return_excess, "°C", language, amount));
        words_date(&texts[language], judging->config->meter.zone, judging->end, language);
    }
}

static void check_system(struct record_review *judging, enum check check, const struct heat_system *system,
                         const struct series *series)
{
    const enum alert_type type = (enum alert_type)(ALERT_MASS_IMBALANCE + (int)check);
    const bool is_mass = check == CHECK_MASS_IMBALANCE;
    const struct alert *alert = &judging->watch->alerts[type];
    struct interval sum = interval_empty(0, 0);
    sum_last(series, is_mass ? MASS_HOURS : TEMPERATURE_HOURS, is_mass, &sum);
    const struct check_verdict verdict = check_interval(check, system, &sum);
    const double margin = is_mass ? MARGIN_SHARE * verdict.limit : TEMPERATURE_MARGIN;
    struct buffer texts[2] = {0};
    if (verdict.judged && (verdict.failed || (alert->message && verdict.excess > -margin)))
        explain(judging, texts, check, &verdict, system);
    else if (!verdict.judged && check_applies(check, system) && !has_stood_for_a_day(series))
        repeat_sentence(texts, alert, system);
    add_sentence(&judging->findings[type], system, texts);
}

static void check_system_heat(struct record_review *judging, const struct heat_system *system,
                              const struct series *series)
{
    const struct alert *alert = &judging->watch->alerts[ALERT_HEAT_MISMATCH];
    const char *unit = judging->config->heat.statement.energy_unit;
    const double share = alert_mention(alert, system->name, ":") ? 1 - MARGIN_SHARE : 1;
    const struct heat_balance balance = check_heat(system, series, unit, share, NULL);
    const size_t least = judging->archive->period == PERIOD_SECONDS ? LEAST_HEAT_HOURS : 1;
    const bool is_judged = balance.fit != HEAT_UNJUDGED && balance.judged >= least;
    struct buffer texts[2] = {0};
    if (is_judged && balance.fit == HEAT_MISMATCH) {
        for (enum language language = LANGUAGE_EN; language <= LANGUAGE_RU; language++)
            heat_explain(&texts[language], &balance, unit, judging->config->id, language);
    } else if (!is_judged && system->limits.heat_mismatch > 0 && !has_stood_for_a_day(series)) {
        repeat_sentence(texts, alert, system);
    }
    add_sentence(&judging->findings[ALERT_HEAT_MISMATCH], system, texts);
}

static void check_faults(struct record_review *judging, const struct series *series, uint64_t *told)
{
    const struct interval *last = &series->rows[series->count - 1];
    for (size_t i = 0; i < series->fault_count && !(last->marks & MARK_MISSING); i++) {
        const struct series_fault *field = &series->faults[i];
        const enum alert_type type = field->is_power ? ALERT_POWER : ALERT_METER_FAULT;
        struct alert_finding *finding = &judging->findings[type];
        /* A fault of the whole meter shows in each of its systems. */
        const uint64_t mark = UINT64_C(1) << bytes_hash_text(0, field->name) % 64;
        if (last->faults >> i & 1 && !(*told & mark)) {
            faults_add(finding, type, field->name, field->label, NULL);
            *told |= mark;
        }
    }
    for (enum alert_type type = ALERT_METER_FAULT; type < FAULT_ALERT_TYPES; type++) {
        if (judging->findings[type].kind == FINDING_UNKNOWN && !(last->marks & MARK_MISSING))
            judging->findings[type].kind = FINDING_GOOD;
    }
}

static enum status judge_systems(struct record_review *judging, struct series_request request,
                                 struct error *error)
{
    const struct past_meter *meter = past_present(request.past);
    const struct system_list systems = systems_find(&meter->device, meter->settings);
    enum status status = STATUS_OK;
    uint64_t told = 0;
    for (size_t i = 0; i < systems.count && status == STATUS_OK; i++) {
        struct series series;
        request.system = systems_choose(&systems, i);
        status = series_read(&request, &series, error);
        const struct heat_system *system = series.meter_count > 0 ? &series.system : &systems.items[i];
        for (enum check check = CHECK_MASS_IMBALANCE; status == STATUS_OK && check < CHECKS; check++)
            check_system(judging, check, system, &series);
        if (status == STATUS_OK) {
            check_system_heat(judging, system, &series);
            check_faults(judging, &series, &told);
        }
        series_free(&series);
    }
    return status;
}

static void *judge(void *context)
{
    struct record_review *judging = context;
    const struct device_config *config = judging->config;
    const struct archive *archive = judging->archive;
    struct device_past past = {0};
    struct bounds newest;
    struct error error;
    struct held_records *records = held_records_open(judging->state_dir, &error);
    bool is_read = records && past_load(records, config->id, config, &past, &error) == STATUS_OK;
    if (is_read && probe_stamp(records, past_present(&past), archive->name, judging->stamp, &newest)) {
        const bool hourly = archive->period == PERIOD_SECONDS;
        const struct series_request request = {.past = &past,
                                               .zone = config->meter.zone,
                                               .start = hourly ? newest.end - MASS_HOURS * SECONDS_PER_HOUR
                                                               : newest.start,
                                               .end = newest.end,
                                               .hourly = hourly,
                                               .is_of_present = true,
                                               .energy_unit = config->heat.statement.energy_unit};
        judging->end = newest.end;
        is_read = judge_systems(judging, request, &error) == STATUS_OK;
    }
    judging->is_read = is_read && held_records_check(records, &error) == STATUS_OK;
    past_free(&past);
    held_records_close(records);
    return NULL;
}

static size_t index_of(struct device *device, const struct archive *archive)
{
    return (size_t)(archive - device_config(device)->meter.model->archives);
}

/* Until the meter's clock is measured, the gateway's tells the age. */
static bool has_fresh_record(const struct watch *watch, struct device *device, const struct archive *archive)
{
    const int64_t newest = device_observe_archive(device, index_of(device, archive)).newest_utc;
    const int64_t measured = meter_time_at(device, clock_now_us());
    const int64_t now = measured != TIME_UNKNOWN ? measured : clock_utc() + (int64_t)watch->drift;
    return newest != 0 && now - newest < FRESH_SECONDS + archive_period(archive);
}

/* The hours, unless they are known to be empty or old. */
static const struct archive *archive_to_judge(const struct watch *watch, struct device *device)
{
    const struct model *model = device_config(device)->meter.model;
    const struct archive *hourly = heat_archive(model, model->heat->hourly);
    const struct archive *daily = heat_archive(model, model->heat->daily);
    if (!hourly || !daily)
        return hourly ? hourly : daily;
    const size_t index = index_of(device, hourly);
    const bool has_no_more =
        device_observe_archive(device, index).is_complete || watch->archives[index].said == FINDING_BAD;
    return has_no_more && !has_fresh_record(watch, device, hourly) ? daily : hourly;
}

/* A backfill's records tell of the past, so a check is judged at its end. But where calls are so short that a
 * new record comes before each check can end, it is judged once it has the record that was the newest when it
 * began. */
static bool has_reached_the_present(struct device *device, const struct archive *archive,
                                    const struct archive_observation *seen)
{
    if (seen->is_settled && seen->is_complete)
        return true;
    const int64_t began = meter_time_at(device, seen->began_us);
    const int64_t end = archive_record_end(archive, seen->newest_utc), period = archive_period(archive);
    return seen->began_us != 0 && began != TIME_UNKNOWN && end + period > began &&
           llabs(meter_time_at(device, clock_now_us()) - end) < period + TEMPERATURE_HOURS * SECONDS_PER_HOUR;
}

bool records_can_show(const struct watch *watch, const struct model *model, enum alert_type type)
{
    const bool is_left_to_readings =
        type < FAULT_ALERT_TYPES && !model->heat->judges_record_faults && faults_are_in_readings(watch, type);
    return !is_left_to_readings && model_counts_heat(model);
}

static void finding_move(struct alert_finding *to, struct alert_finding *from)
{
    *to = *from;
    from->message = from->russian = (struct buffer){0};
}

/* Where readings show faults too, a reading's fault has the first word in the message, and a sound record
 * clears only what a record may have raised, and only beside a sound reading. */
static void take_fault(struct watch *watch, enum alert_type type, struct alert_finding *of_record,
                       struct alert_finding *finding)
{
    const enum finding_kind reading = watch->reading_said[type];
    const bool counts = of_record->kind == FINDING_BAD
                            ? reading != FINDING_BAD || !watch->alerts[type].message
                            : reading == FINDING_GOOD && watch->records_said[type] != FINDING_GOOD;
    if (counts || !faults_are_in_readings(watch, type))
        finding_move(finding, of_record);
    watch->records_said[type] = of_record->kind;
}

static void take_review(struct watch *watch, struct record_review *judging,
                        struct alert_finding findings[ALERT_FINDINGS])
{
    for (enum alert_type type = ALERT_METER_FAULT; type < FAULT_ALERT_TYPES; type++) {
        if (records_can_show(watch, judging->config->meter.model, type))
            take_fault(watch, type, &judging->findings[type], &findings[type]);
    }
    for (enum alert_type type = ALERT_MASS_IMBALANCE; type <= ALERT_HEAT_MISMATCH; type++)
        finding_move(&findings[type], &judging->findings[type]);
}

void records_check(struct watch *watch, struct device *device, const char *state_dir,
                   struct alert_finding findings[ALERT_FINDINGS])
{
    const struct device_config *config = device_config(device);
    if (!model_counts_heat(config->meter.model))
        return;
    const struct archive *archive = archive_to_judge(watch, device);
    const struct archive_observation seen = device_observe_archive(device, index_of(device, archive));
    const uint64_t facts[] = {seen.seq, (uint64_t)seen.newest_utc, (uintptr_t)config, watch->model_key};
    const uint64_t key = bytes_hash(BYTES_HASH_START, facts, sizeof facts);
    if (key == watch->records_key || !has_reached_the_present(device, archive, &seen) ||
        !has_fresh_record(watch, device, archive))
        return;
    /* A connection to the store takes 300 KB and descriptors of its own. */
    static struct turnstile readers = {TURNSTILE_FOR(4)};
    struct record_review judging = {.watch = watch,
                                    .config = config,
                                    .archive = archive,
                                    .stamp = seen.newest_utc,
                                    .state_dir = state_dir};
    turnstile_run_aside(&readers, judge, &judging);
    if (judging.is_read) {
        watch->records_key = key;
        take_review(watch, &judging, findings);
    }
    findings_free(judging.findings);
}

bool records_may_show_fault(const struct watch *watch, struct device *device, enum alert_type type)
{
    const struct model *model = device_config(device)->meter.model;
    if (!records_can_show(watch, model, type) || watch->records_said[type] == FINDING_GOOD)
        return false;
    if (watch->records_said[type] == FINDING_UNKNOWN)
        return watch->alerts[type].raised_us == 0 &&
               !watch->archives[index_of(device, archive_to_judge(watch, device))].has_caught_up;
    const struct archive *hourly = heat_archive(model, model->heat->hourly);
    const struct archive *daily = heat_archive(model, model->heat->daily);
    return (hourly && has_fresh_record(watch, device, hourly)) ||
           (daily && has_fresh_record(watch, device, daily));
}
