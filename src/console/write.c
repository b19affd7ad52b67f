/* The console's `set` and `sync-time`: the writer is the person at the console. */
#include "run.h"

#include "heat2mqtt/archive/export.h"
#include "heat2mqtt/command/bus_writer.h"
#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/clock.h"

#include <string.h>

struct console_write {
    struct bus_writer bus; /* first, as a writer's context on a bus must have it */
    struct run *run;
    struct deed *deed;
    bool is_noted;
};

static enum status connect_meter(void *context, struct error *error)
{
    const struct console_write *write = context;
    return run_connect(write->run, error);
}

static enum status newest_stamp(void *context, int64_t *wall, struct error *error)
{
    const struct console_write *write = context;
    return archive_newest_stamp(write->run->meter, NULL, wall, error);
}

/* Ctrl-C or a lost SSH command must not leave half of a schedule written. The program ends soon anyway. */
static bool hold_signals_back(void *context)
{
    (void)context;
    run_block_signals();
    return true;
}

/* Whoever holds the port can write with other tools too, so --confirm lets a write go unrecorded. */
static bool permit(void *context, enum level needed, struct result *result)
{
    struct console_write *write = context;
    struct run *run = write->run;
    struct error error;
    if (run->mode == RUN_AS_PREVIEW) {
        write->deed->needed = needed;
        return false;
    }
    if (run->is_abandoned && run->is_abandoned(run))
        return result_fail(result, OUTCOME_EXPIRED,
                           "nothing was written: the console left before the write began");
    const struct audit_row row = result_audit_pending(deed_row(run, write->deed));
    write->is_noted = write->is_noted || deed_note(run, write->deed, &row, &error);
    if (write->is_noted)
        return true;
    if (run->mode == RUN_IN_BATCH)
        return result_fail(result, OUTCOME_FAILED,
                           "nothing was written, because the audit trail cannot be kept (%s)", error.text);
    if (!run->request->confirm)
        return result_fail(
            result, OUTCOME_FAILED,
            "nothing was written, because the audit trail cannot be kept; add --confirm to write "
            "without it (%s)",
            error.text);
    run_note(run, "warning: this is missing from the audit trail: %s", error.text);
    return true;
}

static void give_rights(const struct run *run, struct writer *writer)
{
    writer->previews = run->mode == RUN_AS_PREVIEW;
    writer->level = run->request->confirm || writer->previews ? LEVEL_CONSOLE : LEVEL_SETUP;
    writer->on_console = true;
    writer->trust_clock = run->request->trust_clock || (run->site && run->site->trust_clock);
}

static struct writer open_writer(struct console_write *write)
{
    const struct run *run = write->run;
    struct writer writer = {
        .connect = connect_meter, .newest_stamp = newest_stamp, .begin = hold_signals_back, .context = write};
    if (run->device)
        writer = bus_writer_open(&write->bus, run->site);
    give_rights(run, &writer);
    writer.permit = permit;
    return writer;
}

static bool is_option(const struct point *point, const char *text)
{
    for (size_t i = 0; point->options && i < point->options->count; i++) {
        if (strcmp(point->options->entries[i].name, text) == 0)
            return true;
    }
    return false;
}

/* The shell has eaten the quotes, so the point's type says whether 9600 is a number or a name. */
static bool takes_text(const struct point_list *points, const char *name, const char *text)
{
    const struct point *point = points_find(points, name);
    while (point && point->encoding != ENCODING_STRING && !is_option(point, text))
        point = namesake_next(points, point);
    return point != NULL;
}

/* It is named and not guessed at, because 1,500 can be read two ways. */
static bool has_decimal_comma(const char *text)
{
    const char *comma = text + strspn(text, "-0123456789");
    return comma > text && *comma == ',' && comma[1] && !comma[1 + strspn(comma + 1, "0123456789")];
}

static cJSON *parse_value(const struct model *model, const struct console_request *request)
{
    const char *text = request->value;
    cJSON *value =
        takes_text(&model->points, request->name, text) ? NULL : cJSON_ParseWithOpts(text, NULL, true);
    return value ? value : cJSON_CreateString(text);
}

static void explain_comma(const struct model *model, const struct console_request *request,
                          struct result *result)
{
    struct error error;
    if (result->outcome != OUTCOME_INVALID || !result->point[0] || !has_decimal_comma(request->value) ||
        takes_text(&model->points, request->name, request->value))
        return;
    error_set(&error, STATUS_INVALID, "%s", result->remark);
    result_fail(result, OUTCOME_INVALID, "write the number with a decimal point, not a comma, as in 7.5 (%s)",
                error.text);
}

static void set(struct run *run, const struct writer *writer, struct result *result)
{
    const char *name = run->request->name;
    struct error error;
    if (!points_find(&run->meter->model->points, name) && run->meter->driver->makes_points &&
        run_connect(run, &error) != STATUS_OK) {
        result_from_error(result, &error);
        return;
    }
    cJSON *value = parse_value(run->meter->model, run->request);
    if (run->device)
        bus_writer_set(writer, name, value, result);
    else
        set_point(run->meter, writer, name, value, result);
    cJSON_Delete(value);
    explain_comma(run->meter->model, run->request, result);
}

bool deed_may_write(const struct run *run, struct deed *deed)
{
    const struct meter_options *options = &run->config->meter;
    struct writer writer = {0};
    give_rights(run, &writer);
    if (run->request->verb == CONSOLE_SYNC_TIME)
        return sync_precheck(options, &writer, &deed->result);
    cJSON *value = parse_value(options->model, run->request);
    const bool may = set_precheck(options, &writer, run->request->name, value, &deed->result);
    cJSON_Delete(value);
    explain_comma(options->model, run->request, &deed->result);
    return may;
}

void deed_preview_unread(const struct run *run, struct deed *deed)
{
    const struct point *point = points_find(&run->meter->model->points, run->request->name);
    struct result *result = &deed->result;
    if (!point)
        return;
    deed->needed = point->is_secret ? LEVEL_CONSOLE : point->level;
    if (point->is_secret)
        return;
    cJSON *value = parse_value(run->meter->model, run->request);
    char *text = cJSON_PrintUnformatted(value);
    buffer_clear(&result->wanted);
    buffer_text(&result->wanted, text);
    cJSON_free(text);
    cJSON_Delete(value);
    const uint8_t *known = point->has_namesakes ? NULL : meter_raw(run->meter, point);
    if (!known || result->previous.size > 0 || !meter_shows(run->meter, point) ||
        !meter_is_value(run->meter, point, known))
        return;
    struct point resolved;
    meter_resolve(run->meter, point, &resolved);
    point_json(&result->previous, NULL, &resolved, known);
}

static bool takes_its_turn(const struct run *run, struct result *result)
{
    return !run->device || run->mode == RUN_AS_PREVIEW ||
           errands_run_older(commands_errands(run->services->commands), run->device,
                             run->errand ? run->errand->accepted_us : clock_now_us(), result);
}

void deed_write(struct run *run, struct deed *deed)
{
    const struct console_request *request = run->request;
    if (!takes_its_turn(run, &deed->result))
        return;
    struct console_write write = {
        .bus = {.device = run->device, .binding = run->errand ? &run->errand->binding : NULL},
        .run = run,
        .deed = deed};
    const struct writer writer = open_writer(&write);
    if (request->verb == CONSOLE_SET)
        set(run, &writer, &deed->result);
    else if (run->device)
        bus_writer_sync(&writer, run->services->store, request->user ? request->user : "console",
                        &deed->result);
    else
        sync_clock(run->meter, &writer, &deed->result);
}

void deed_describe_write(const struct deed *deed, struct buffer *out)
{
    const struct result *result = &deed->result;
    const char *what = result->point[0] ? result->point : "the clock";
    if (!result->wrote)
        buffer_format(out, "%s is %s already; nothing was written", what, buffer_string(&result->value));
    else if (result->value.size == 0)
        buffer_format(out, "the meter accepted %s, which cannot be read back", what);
    else
        buffer_format(out, "%s was %s and is now %s", what,
                      result->previous.size > 0 ? result->previous.data : "invalid", result->value.data);
}

static void print_for_people(const struct run *run, const struct deed *deed)
{
    const struct result *result = &deed->result;
    if (result->outcome != OUTCOME_OK) {
        run_note(run, "%s: %s", outcome_name(result->outcome), result->remark);
        return;
    }
    struct buffer text = {0};
    deed_describe_write(deed, &text);
    run_print(run, "ok: %s\n", text.data);
    buffer_free(&text);
    if (result->remark[0])
        run_note(run, "warning: %s", result->remark);
}

enum exit_status run_write(struct run *run)
{
    struct deed deed = {.utc = clock_utc()};
    deed_write(run, &deed);
    deed_record(run, &deed);
    audit_close(run->audit);
    if (run->request->json)
        run_print_result(run, &deed.result, deed_command(run));
    else
        print_for_people(run, &deed);
    const enum outcome outcome = deed.result.outcome;
    result_free(&deed.result);
    return outcome == OUTCOME_OK ? EXIT_DONE : outcome == OUTCOME_INVALID ? EXIT_USAGE : EXIT_FAILED;
}
