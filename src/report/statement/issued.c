/* Saves a statement with all that printing it takes, so that no later record, meter or configuration shows in
 * it. The names, and the bits of marks and findings, are part of the store's format. */
#include "issued.h"

#include "../past/description.h"
#include "findings.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/text.h"

#include <inttypes.h>
#include <stdlib.h>

static void describe_interval(const struct codec *codec, struct interval *interval)
{
    uint32_t low = (uint32_t)interval->faults, high = (uint32_t)(interval->faults >> 32);
    codec_integer(codec, "start", &interval->start);
    codec_integer(codec, "end", &interval->end);
    codec_numbers(codec, "values", quantity_names, interval->values, QUANTITIES);
    codec_count(codec, "marks", &interval->marks);
    codec_count(codec, "faults", &low);
    codec_count(codec, "more_faults", &high);
    interval->faults = (uint64_t)high << 32 | low;
}

static void describe_counters(const struct codec *codec, struct counters *counters)
{
    codec_numbers(codec, "opening", quantity_names, counters->opening, AMOUNTS);
    codec_numbers(codec, "closing", quantity_names, counters->closing, AMOUNTS);
    codec_numbers(codec, "advance", quantity_names, counters->advance, AMOUNTS);
}

static void describe_rows(const struct codec *codec, struct statement *statement)
{
    struct series *series = &statement->series;
    struct codec array;
    codec_array(codec, "rows", NULL, &series->count, 1, &array);
    if (!codec->out) {
        series->rows = memory_zeroed(series->count, sizeof *series->rows);
        statement->findings = memory_zeroed(series->count, sizeof *statement->findings);
        statement->expected_heat = memory_zeroed(series->count, sizeof *statement->expected_heat);
    }
    for (size_t i = 0; i < series->count; i++) {
        const struct codec item = codec_item(&array);
        describe_interval(&item, &series->rows[i]);
        codec_count(&item, "findings", &statement->findings[i]);
        if (statement->findings[i] >> FINDING_HEAT_MISMATCH & 1)
            codec_number(&item, "expected_heat", &statement->expected_heat[i]);
        codec_leave(&item);
    }
    codec_leave(&array);
}

/* For an array that has its place in the series. */
static struct codec begin_array(const struct codec *codec, const char *name, size_t *count, size_t most)
{
    struct codec array;
    codec_array(codec, name, NULL, count, 1, &array);
    *count = *count < most ? *count : most;
    return array;
}

static void describe_meters(const struct codec *codec, struct series *series)
{
    struct codec array = begin_array(codec, "meters", &series->meter_count, SERIES_MAX_METERS);
    for (struct series_meter *meter = series->meters; meter < series->meters + series->meter_count; meter++) {
        const struct codec item = codec_item(&array);
        codec_text(&item, "serial", &meter->serial);
        codec_text(&item, "model", &meter->model);
        codec_text(&item, "title", &meter->title);
        codec_text(&item, "title_ru", &meter->title_ru);
        codec_count(&item, "energy", &meter->energy);
        codec_integer(&item, "start", &meter->start);
        codec_integer(&item, "end", &meter->end);
        describe_counters(&item, &meter->counters);
        codec_leave(&item);
    }
    codec_leave(&array);
}

static void describe_remarks(const struct codec *codec, struct series *series)
{
    struct codec array = begin_array(codec, "faults", &series->fault_count, SERIES_MAX_FAULTS);
    for (struct series_fault *fault = series->faults; fault < series->faults + series->fault_count; fault++) {
        const struct codec item = codec_item(&array);
        codec_text(&item, "name", &fault->name);
        codec_text(&item, "label", &fault->label);
        codec_flag(&item, "is_power", &fault->is_power);
        codec_leave(&item);
    }
    codec_leave(&array);
    array = begin_array(codec, "damaged", &series->damaged_count, SERIES_MAX_DAMAGED);
    for (size_t i = 0; i < series->damaged_count; i++) {
        const struct codec item = codec_item(&array);
        codec_text(&item, "archive", &series->damaged[i].archive);
        codec_integer(&item, "time", &series->damaged[i].utc);
        codec_leave(&item);
    }
    codec_leave(&array);
    codec_text(codec, "rival", &series->rival);
    codec_count(codec, "converted", &series->converted);
    const char *unknown_units = series->unknown_units;
    codec_text(codec, "unknown_units", &unknown_units);
    if (unknown_units && unknown_units != series->unknown_units)
        text_copy(series->unknown_units, sizeof series->unknown_units, unknown_units);
}

/* The first edition saved no number. */
static void describe_edition(const struct codec *codec, struct statement *statement)
{
    uint32_t edition = codec->out && !statement->is_of_first_edition ? 2 : 1;
    codec_count(codec, "edition", &edition);
    statement->is_of_first_edition = edition == 1;
}

/* `device` and `model` are copies of the statement's own. */
static void describe_statement(const struct codec *codec, struct statement *statement,
                               struct device_config *device, struct model *model)
{
    struct codec group = codec_group(codec, "head");
    describe_head(&group, device);
    codec_leave(&group);
    describe_zone(codec, &device->meter.zone);
    codec_text(codec, "model", &model->name);
    codec_text(codec, "title", &model->title);
    codec_text(codec, "title_ru", &model->title_ru);
    codec_text(codec, "serial", &statement->serial);
    codec_text(codec, "firmware", &statement->firmware);
    codec_values(codec, "settings", &statement->settings);
    group = codec_group(codec, "system");
    describe_system(&group, &statement->system);
    codec_leave(&group);
    statement->source = codec_choice(codec, "source", statement->source, SYSTEMS_ASSUMED + 1);
    statement->series.total_reason =
        codec_choice(codec, "total_reason", statement->series.total_reason, TOTAL_REASONS);
    describe_edition(codec, statement);
    codec_flag(codec, "complete", &statement->complete);
    if (!codec->out)
        statement->installed = TIME_UNKNOWN;
    codec_integer(codec, "installed", &statement->installed);
    codec_integer(codec, "issued", &statement->issued_utc);
    codec_text(codec, "change", &statement->change[LANGUAGE_EN]);
    codec_text(codec, "change_ru", &statement->change[LANGUAGE_RU]);
    group = codec_group(codec, "has");
    for (size_t i = 0; i < QUANTITIES; i++)
        codec_flag(&group, quantity_names[i], &statement->series.has[i]);
    codec_leave(&group);
    group = codec_group(codec, "total");
    describe_interval(&group, &statement->total);
    codec_leave(&group);
    describe_rows(codec, statement);
    describe_counters(codec, &statement->series.counters);
    describe_meters(codec, &statement->series);
    describe_remarks(codec, &statement->series);
}

static struct issued_key key_of(const struct statement_request *request)
{
    return (struct issued_key){request->id, request->system, request->first};
}

bool issued_load(struct held_records *records, uint32_t revision, struct statement *statement)
{
    struct statement_request *request = &statement->request;
    statement->revision = held_records_issued(records, key_of(request), revision, &statement->document);
    if (statement->revision == 0 || statement->document.count == 0)
        return false;
    struct device_config *device = arena_zeroed(&statement->arena, 1, sizeof *device);
    struct model *model = arena_zeroed(&statement->arena, 1, sizeof *model);
    const struct codec codec = codec_loading(&statement->document, &statement->arena);
    *device = (struct device_config){.id = request->id, .meter.model = model};
    describe_statement(&codec, statement, device, model);
    request->device = device;
    request->language = request->in_own_language ? device->heat.statement.language : request->language;
    statement->energy_unit = device->heat.statement.energy_unit;
    statement->standing = STANDING_ISSUED;
    return true;
}

uint32_t issued_last(struct held_records *records, const struct statement_request *request)
{
    struct values document = {0};
    const uint32_t revision = held_records_issued(records, key_of(request), 0, &document);
    values_free(&document);
    return revision;
}

void issued_compare(struct held_records *records, struct statement *statement)
{
    struct statement issued = {.request = statement->request};
    if (issued_load(records, 0, &issued)) {
        statement->standing = difference_between(&issued, statement);
    } else if (issued.revision > 0) {
        statement->standing = STANDING_OTHER_FIGURES;
        statement->change[LANGUAGE_EN] = "it is damaged in the store, and cannot be compared";
        statement->change[LANGUAGE_RU] = "она повреждена в хранилище, сравнение невозможно";
    }
    statement->revision = issued.revision;
    statement->issued_utc = issued.issued_utc;
    for (size_t i = 0; statement->standing == STANDING_ISSUED && i < COUNT_OF(issued.change); i++)
        statement->change[i] = issued.change[i] ? arena_string(&statement->arena, issued.change[i]) : NULL;
    for (size_t i = 0; statement->standing >= STANDING_OTHER_FIGURES && i < statement->series.count; i++)
        statement->findings[i] |= 1U << FINDING_DIFFERS_FROM_ISSUED;
    statement_free(&issued);
}

static enum status replace_by_revision(struct held_records *records, struct statement *statement,
                                       uint32_t revision, struct error *error)
{
    struct statement issued = {.request = statement->request};
    issued.request.system = arena_string(&issued.arena, statement->request.system);
    issued.request.in_own_language = false;
    if (!issued_load(records, revision, &issued)) {
        statement_free(&issued);
        error_set(error, STATUS_FAILED, "revision %" PRIu32 " has left the store; try again", revision);
        held_records_check(records, error);
        return error->status;
    }
    statement_free(statement);
    *statement = issued;
    return STATUS_OK;
}

enum status statement_recall(struct held_records *records, struct statement *statement, struct error *error)
{
    return replace_by_revision(records, statement, statement->revision, error);
}

enum status statement_issue(struct held_records *records, struct statement *statement, struct error *error)
{
    if (statement->standing == STANDING_ISSUED)
        return statement_recall(records, statement, error);
    struct values document = {0};
    struct statement kept = *statement;
    struct device_config device = *statement->request.device;
    struct model model = {.name = device.meter.model->name,
                          .title = device.meter.model->title,
                          .title_ru = device.meter.model->title_ru};
    const struct codec codec = codec_saving(&document);
    device.heat.statement.language = statement->request.language;
    kept.issued_utc = clock_utc();
    kept.findings = memory_copy(statement->findings, statement->series.count * sizeof *kept.findings);
    for (size_t i = 0; i < kept.series.count; i++)
        kept.findings[i] &= ~(1U << FINDING_DIFFERS_FROM_ISSUED);
    describe_statement(&codec, &kept, &device, &model);
    const uint32_t revision = statement->revision + 1;
    const enum status status =
        held_records_issue(records, key_of(&statement->request), revision, &document, error);
    free(kept.findings);
    values_free(&document);
    /* Another has taken the number, as the gateway may when the month closes. If it issued the same, that
     * will do. If not, it may have seen newer records, so this one must not follow it. */
    if (status == STATUS_BUSY)
        issued_compare(records, statement);
    if (statement->standing == STANDING_ISSUED)
        return statement_recall(records, statement, error);
    return status == STATUS_OK ? replace_by_revision(records, statement, revision, error)
                               : error_prefix(error, "the statement was not issued: ");
}
