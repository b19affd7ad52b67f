/* Fills a store with records, and makes statements from it. */
#include "statement_rig.h"

#include "store/rebuild/earlier_payloads.h"

#include <ftw.h>
#include <stdlib.h>
#include <string.h>

struct statement_rig rig;

struct site *load(const char *model, const char *keys, struct error *error)
{
    char path[96];
    snprintf(path, sizeof path, "%s/site.cfg", rig.folder);
    FILE *file = fopen(path, "we");
    assert_non_null(file);
    fprintf(
        file,
        "gateway = { id = \"gw\"; timezone = \"Europe/Berlin\"; }; mqtt = { url = \"tcp://127.0.0.1\"; };\n"
        "statement = { energy_unit = \"GJ\"; };\n"
        "buses = ( { port = \"/dev/none\"; devices = ( { id = \"a\"; model = \"%s\"; address = 1; %s } ); } "
        ");",
        model, keys);
    fclose(file);
    return site_load(path, error);
}

void use_meter(const char *model, const char *keys)
{
    struct error error;
    statement_free(&rig.statement);
    rig.statement = (struct statement){0};
    site_release(rig.site);
    rig.site = load(model, keys, &error);
    assert_string_equal(rig.site ? "" : error.text, "");
    rig.device = site_device(rig.site, "a", NULL);
}

int set_up(void **state)
{
    struct error error;
    (void)state;
    memset(&rig, 0, sizeof rig);
    snprintf(rig.folder, sizeof rig.folder, "/tmp/heat2mqtt-statement-XXXXXX");
    rig.serial = "100";
    rig.store =
        mkdtemp(rig.folder) ? store_open(rig.folder, (struct store_limits){.size = 1 << 24}, &error) : NULL;
    return rig.store ? 0 : 1;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

int tear_down(void **state)
{
    (void)state;
    statement_free(&rig.statement);
    buffer_free(&rig.json);
    buffer_free(&rig.page);
    store_close(rig.store);
    site_release(rig.site);
    return nftw(rig.folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

int64_t utc_of(const char *text)
{
    int64_t utc = 0;
    assert_true(time_parse(text, rig.device->meter.zone, &utc));
    return utc;
}

void add_span(const char *archive, int64_t start, int64_t end, const char *unit, const char *values)
{
    char times[2][TIME_TEXT_SIZE];
    struct buffer payload = {0};
    struct error error;
    buffer_format(&payload,
                  "{\"seq\":%d,\"start\":\"%s\",\"end\":\"%s\",\"values\":{%s},\"energy_unit\":\"%s\"}",
                  (int)++rig.seq, time_format(rig.device->meter.zone, start, times[0]),
                  time_format(rig.device->meter.zone, end, times[1]), values, unit);
    struct decoded_record record;
    decoded_parse(&record, payload.data);
    const struct archive_entry entry = {.kind = ENTRY_RECORD, .utc = end - 1, .record = &record};
    const struct archive_batch batch = {
        .archive = archive,
        .entries = &entry,
        .count = 1,
        .meter = {strtoull(rig.serial, NULL, 10), rig.serial, rig.device->meter.model->name}};
    assert_int_equal(store_commit(rig.store, "a", &batch, &error), STATUS_OK);
    values_free(&record.values);
    buffer_free(&payload);
}

void add_day(int day, const char *unit, const char *values)
{
    const int64_t end = utc_of("2026-01-01") + day * SECONDS_PER_DAY;
    add_span("daily", end - SECONDS_PER_DAY, end, unit, values);
}

void add_day_of(int day, const char *format, ...)
{
    char values[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(values, sizeof values, format, arguments);
    va_end(arguments);
    add_day(day, "GJ", values);
}

void add_counters(int day, double energy, double mass)
{
    char values[128];
    snprintf(values, sizeof values, "\"mass_1\":%.3f,\"mass_2\":%.3f,\"energy_1\":%.3f", mass, mass, energy);
    add_day(day, "GJ", values);
}

void make_as(struct statement_request request)
{
    struct error error;
    struct held_records *records = held_records_open(rig.folder, &error);
    request.id = "a";
    request.device = rig.device;
    statement_free(&rig.statement);
    buffer_clear(&rig.json);
    const enum status status = statement_make(records, &request, &rig.statement, &error);
    held_records_close(records);
    assert_string_equal(status == STATUS_OK ? "" : error.text, "");
    statement_write(&rig.statement, STATEMENT_JSON, NULL, &rig.json, &error);
}

void make(const char *first, const char *last, bool hourly)
{
    struct statement_request request = {.period = STATEMENT_DAYS, .hourly = hourly};
    assert_true(day_parse(first, &request.first) && day_parse(last, &request.last));
    make_as(request);
}

void make_january(enum language language)
{
    struct statement_request request = {.period = STATEMENT_MONTH, .language = language};
    assert_true(month_parse("2026-01", &request.first));
    make_as(request);
}

void issue(void)
{
    struct error error;
    struct held_records *records = held_records_open(rig.folder, &error);
    const enum status status = statement_issue(records, &rig.statement, &error);
    held_records_close(records);
    assert_string_equal(status == STATUS_OK ? "" : error.text, "");
}

const char *printed(enum statement_format format)
{
    buffer_clear(&rig.page);
    assert_int_equal(statement_write(&rig.statement, format, NULL, &rig.page, &(struct error){0}), STATUS_OK);
    return rig.page.data;
}

void assert_lacks(const char *text, const char *part)
{
    if (strstr(text, part))
        fail_msg("\"%s\" is in: %s", part, text);
}

void assert_near(double actual, double expected)
{
    if (isnan(expected) ? !isnan(actual) : !(fabs(actual - expected) < 1e-6))
        fail_msg("%.9g is not %.9g", actual, expected);
}

void assert_energies(const double *expected, size_t count)
{
    assert_int_equal(rig.statement.series.count, count);
    for (size_t i = 0; i < count; i++)
        assert_near(rig.statement.series.rows[i].values[ENERGY], expected[i]);
}

void assert_finding(const char *type, const char *start)
{
    char text[128];
    snprintf(text, sizeof text, "{\"type\":\"%s\",\"start\":\"%s", type, start);
    assert_contains(rig.json.data, text);
}
