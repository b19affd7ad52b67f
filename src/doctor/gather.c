/* Reads what the checks need, the most telling first, until the exchanges are used up. */
#include "evidence.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/clock.h"

#include <math.h>
#include <stdlib.h>

/* Of each archive: enough to tell totals from amounts, and to place the autumn hour. */
#define NEWEST_RECORDS 3
#define DAYS_FOR_HEAT 8
#define SPARED_EXCHANGES 15
/* What a stream brings: the newest closed day or month may have ended a whole one ago. */
#define STREAMED_HOURS 50
#define STREAMED_DAYS 65

struct gathering {
    const struct doctor_request *request;
    struct meter *meter;
    struct meter_evidence *evidence;
    struct error *failure; /* the first */
    bool has_lost_line;
    bool has_failed[ARCHIVE_SOURCES];
    uint32_t record_cost; /* the exchanges that the last request for records took */
};

static uint32_t exchanges_left(const struct gathering *gathering)
{
    const struct peer *peer = &gathering->meter->peer;
    return peer->most_attempts > peer->attempts ? peer->most_attempts - peer->attempts : 0;
}

static bool may_ask(const struct gathering *gathering)
{
    return !gathering->has_lost_line && exchanges_left(gathering) > 0;
}

static void note_failure(struct gathering *gathering, const char *what, const struct error *error)
{
    const enum status status = error->status;
    if (exchanges_left(gathering) == 0)
        return;
    gathering->has_lost_line |=
        status == STATUS_LINE_DOWN || status == STATUS_CANCELLED || status == STATUS_WRONG_MODEL;
    if (gathering->failure->status == STATUS_OK)
        error_set(gathering->failure, STATUS_FAILED, "cannot read %s: %s", what, error->text);
}

/* Takes a step's outcome, and lets others have the line. */
static bool end_step(struct gathering *gathering, const char *what, enum status status, struct error *error)
{
    if (status != STATUS_OK)
        note_failure(gathering, what, error);
    if (!gathering->has_lost_line &&
        gathering->request->between_steps(gathering->request->context, error) != STATUS_OK) {
        gathering->has_lost_line = true;
        *gathering->failure = *error;
    }
    return status == STATUS_OK;
}

/* In the hour that autumn repeats, `is_latest` chooses between the two moments that the clock may mean. */
static int64_t read_clock(struct gathering *gathering, bool is_latest)
{
    struct meter_evidence *evidence = gathering->evidence;
    const struct zone *zone = gathering->meter->options->zone;
    const bool is_first = isnan(evidence->drift);
    struct error error;
    int64_t wall = 0;
    double drift = NAN;
    if (evidence->clock_failure.status == STATUS_OK && may_ask(gathering)) {
        const enum status status = meter_clock_drift(gathering->meter, &wall, &drift, &error);
        if (status != STATUS_OK && is_first)
            evidence->clock_failure = error;
        const bool is_answer =
            status != STATUS_TIMEOUT && status != STATUS_LINE_DOWN && status != STATUS_CANCELLED;
        end_step(gathering, "the clock", is_answer ? STATUS_OK : status, &error);
    }
    if (isnan(drift))
        return clock_utc() + (is_first ? 0 : (int64_t)evidence->drift);
    evidence->drift = is_first ? drift : evidence->drift;
    const int64_t earliest = zone_to_utc(zone, wall, TIME_UNKNOWN);
    return is_latest ? zone_to_utc_near(zone, wall, earliest + SECONDS_PER_DAY) : earliest;
}

static bool may_read(const struct gathering *gathering, enum data_source source)
{
    return gathering->evidence->archives[source].tail && !gathering->has_failed[source] && may_ask(gathering);
}

static void end_archive_step(struct gathering *gathering, enum data_source source, enum status status,
                             struct error *error)
{
    char what[POINT_MAX_NAME + sizeof "the archive "];
    snprintf(what, sizeof what, "the archive %s", gathering->evidence->archives[source].archive->name);
    gathering->has_failed[source] = !end_step(gathering, what, status, error);
}

static void read_age(struct gathering *gathering, enum data_source source, uint32_t age)
{
    struct error error;
    const uint32_t before = gathering->meter->peer.attempts;
    const enum status status = tail_read(gathering->evidence->archives[source].tail, age, &error);
    const uint32_t cost = gathering->meter->peer.attempts - before;
    gathering->record_cost = cost < gathering->record_cost ? cost : gathering->record_cost;
    end_archive_step(gathering, source, status, &error);
}

static void read_newest(struct gathering *gathering, enum data_source source, uint32_t count)
{
    uint32_t age = 0;
    while (may_read(gathering, source) &&
           tail_lacks_newest(gathering->evidence->archives[source].tail, count, &age))
        read_age(gathering, source, age);
}

static void read_span(struct gathering *gathering, enum data_source source, int64_t first_end,
                      int64_t last_end)
{
    uint32_t age = 0;
    while (may_read(gathering, source) &&
           tail_lacks_span(gathering->evidence->archives[source].tail, first_end, last_end, &age))
        read_age(gathering, source, age);
}

static int64_t period_of_parts(const struct archive *archive)
{
    return archive->period == PERIOD_SECONDS ? archive->period_seconds : SECONDS_PER_DAY;
}

static void begin_archive(struct gathering *gathering, enum data_source source)
{
    const struct archive_evidence *own = &gathering->evidence->archives[source];
    struct error error;
    if (!may_read(gathering, source))
        return;
    const int64_t depth = source == SOURCE_HOURS
                              ? STREAMED_HOURS * SECONDS_PER_HOUR / period_of_parts(own->archive)
                          : source == SOURCE_DAYS ? STREAMED_DAYS
                                                  : NEWEST_RECORDS;
    const uint32_t least = depth < NEWEST_RECORDS ? NEWEST_RECORDS : (uint32_t)depth;
    end_archive_step(gathering, source, tail_begin(own->tail, least, &error), &error);
    read_newest(gathering, source, NEWEST_RECORDS);
}

static bool holds_amounts(const struct model *model, const struct archive *archive)
{
    char name[HEAT_NAME_SIZE];
    const char *pattern = model->heat->values[FIELD_ENERGY];
    for (uint32_t number = 1; pattern && number <= HEAT_MAX_CHANNEL; number++) {
        if (points_find(&archive->fields, heat_name(pattern, number, number, name)))
            return true;
    }
    return false;
}

/* The records that make up the newest closed one of `whole`, and `margin` more on each side. Running totals
 * need the record before them too. Half of the parts tell nothing, so they are read only if all can be. */
static void read_parts(struct gathering *gathering, enum data_source parts, enum data_source whole,
                       int64_t margin)
{
    const struct archive_evidence *archives = gathering->evidence->archives;
    if (!archives[whole].tail || !may_read(gathering, parts))
        return;
    const int64_t period = period_of_parts(archives[parts].archive);
    struct tail_contents contents = tail_decode(archives[whole].tail);
    size_t count = contents.count;
    while (count > 1 && contents.records[count - 1].decoded.end.utc > gathering->evidence->after + period)
        count--;
    if (count > 0) {
        const struct decoded_record *record = &contents.records[count - 1].decoded;
        const int64_t skipped = holds_amounts(gathering->meter->model, archives[parts].archive);
        const int64_t first_end = record->start.utc + (skipped - margin) * period;
        const int64_t needed = (record->end.utc - first_end) / period / archives[parts].archive->per_request;
        if (margin > 0 || needed * gathering->record_cost <= exchanges_left(gathering))
            read_span(gathering, parts, first_end, record->end.utc + margin * period);
    }
    tail_contents_free(&contents);
}

/* Some meters answer 0 for all totals once in a while. */
static bool has_total_of_zero(const struct meter *meter)
{
    const struct point_list *points = &meter->model->points;
    for (const struct point *point = points->items; point < points->items + points->count; point++) {
        const uint8_t *raw = point->is_total ? meter_valid_raw(meter, point) : NULL;
        if (raw && point_number(point, raw) == 0)
            return true;
    }
    return false;
}

/* It follows the newest records, so that its totals are never older than theirs. */
static void take_reading(struct gathering *gathering)
{
    struct meter_evidence *evidence = gathering->evidence;
    struct error error;
    for (int round = 0;
         round < 2 && may_ask(gathering) && (round == 0 || has_total_of_zero(gathering->meter)); round++) {
        const enum status status = meter_sweep(gathering->meter, SWEEP_READINGS, &error);
        evidence->has_reading = end_step(gathering, "the present values", status, &error);
    }
}

/* A meter that has none of the archives of heat still has stamps to check. */
static const struct archive *first_periodic(const struct model *model)
{
    for (const struct archive *archive = model->archives; archive < model->archives + model->archive_count;
         archive++) {
        if (archive->period != PERIOD_NONE && !archive->is_journal)
            return archive;
    }
    return NULL;
}

static void find_archives(struct meter_evidence *evidence, const struct model *model)
{
    const struct heat_map *map = model->heat;
    const char *const names[ARCHIVE_SOURCES] = {map->hourly, map->daily, map->monthly, map->totals};
    bool has_any = false;
    for (enum data_source source = 0; source < ARCHIVE_SOURCES; source++) {
        evidence->archives[source].archive = heat_archive(model, names[source]);
        has_any = has_any || evidence->archives[source].archive;
    }
    if (!has_any)
        evidence->archives[SOURCE_HOURS].archive = first_periodic(model);
}

static void read_all(struct gathering *gathering)
{
    struct meter_evidence *evidence = gathering->evidence;
    struct error error;
    evidence->before = read_clock(gathering, false);
    if (may_ask(gathering) && !end_step(gathering, "the archives' pointers",
                                        meter_sweep(gathering->meter, SWEEP_POINTERS, &error), &error)) {
        for (enum data_source source = 0; source < ARCHIVE_SOURCES; source++)
            gathering->has_failed[source] = true;
    }
    for (enum data_source source = 0; source < ARCHIVE_SOURCES; source++)
        begin_archive(gathering, source);
    take_reading(gathering);
    /* A reading that names its own values replaces the model. */
    find_archives(evidence, gathering->meter->model);
    evidence->after = read_clock(gathering, true);
    read_parts(gathering, SOURCE_HOURS, SOURCE_DAYS, 0);
    read_parts(gathering, SOURCE_DAYS, SOURCE_MONTHS, 0);
    evidence->is_cut_short = exchanges_left(gathering) == 0;
    /* The rest only sharpens the checks, and is not worth the last exchanges. */
    gathering->meter->peer.most_attempts -= SPARED_EXCHANGES;
    read_parts(gathering, SOURCE_HOURS, SOURCE_DAYS, 1);
    read_newest(gathering, SOURCE_HOURS, SECONDS_PER_DAY / SECONDS_PER_HOUR + 1);
    read_newest(gathering, SOURCE_DAYS, DAYS_FOR_HEAT);
}

struct meter_evidence *doctor_gather(const struct doctor_request *request, struct error *error)
{
    struct meter *meter = request->meter;
    struct meter_evidence *evidence = memory_zeroed(1, sizeof *evidence);
    struct gathering gathering = {request, meter, evidence, error, .record_cost = UINT8_MAX};
    *evidence = (struct meter_evidence){.meter = meter, .device = request->device, .drift = NAN};
    *error = (struct error){0};
    find_archives(evidence, meter->model);
    for (struct archive_evidence *own = evidence->archives; own < evidence->archives + ARCHIVE_SOURCES; own++)
        own->tail = own->archive ? tail_new(meter, (size_t)(own->archive - meter->model->archives)) : NULL;

    meter->peer.most_attempts = meter->peer.attempts + DOCTOR_MOST_EXCHANGES;
    read_all(&gathering);

    for (struct archive_evidence *own = evidence->archives; own < evidence->archives + ARCHIVE_SOURCES;
         own++) {
        if (own->tail)
            own->contents = tail_decode(own->tail);
    }
    return evidence;
}

void evidence_free(struct meter_evidence *evidence)
{
    for (struct archive_evidence *own = evidence->archives; own < evidence->archives + ARCHIVE_SOURCES;
         own++) {
        tail_contents_free(&own->contents);
        tail_free(own->tail);
    }
    free(evidence);
}
