/* The console's `set` and `sync-time`: the writer is the person at the console. */
#include "run.h"

#include "heat2mqtt/archive/export.h"
#include "heat2mqtt/command/bus_writer.h"
#include "heat2mqtt/util/clock.h"

#include <signal.h>
#include <string.h>

struct console_write {
    struct bus_writer bus; /* first, as a writer's context on a bus must have it */
    struct run *run;
    const char *command;
    int64_t utc;
    int64_t row_id; /* negative once the audit trail has failed */
    struct database *own_audit;
    struct result result;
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
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    return true;
}

static struct audit_row row_of(const struct console_write *write)
{
    struct audit_row row = {.utc = write->utc,
                            .source = "console",
                            .user = write->run->request->user,
                            .device = write->run->config->id,
                            .command = write->command};
    result_audit(&write->result, &row);
    return row;
}

/* False, once, when the audit trail fails. */
static bool record(struct console_write *write, const struct audit_row *row, struct error *error)
{
    const struct run *run = write->run;
    if (!run->site || write->row_id < 0)
        return true;
    if (!run->services && !write->own_audit)
        write->own_audit = audit_open(run->site->state_dir, true, error);
    struct database *audit = run->services ? audit_of(run->services->store) : write->own_audit;
    if (audit && audit_save(audit, row, &write->row_id, error) == STATUS_OK)
        return true;
    write->row_id = -1;
    return false;
}

static void warn_of_audit(const struct console_write *write, const struct error *error)
{
    run_note(write->run, "warning: this is missing from the audit trail: %s", error->text);
}

/* Whoever holds the port can write with other tools too, so --confirm lets a write go unrecorded. */
static bool permit(void *context, enum level needed, struct result *result)
{
    (void)needed;
    struct console_write *write = context;
    struct error error;
    if (write->run->is_abandoned && write->run->is_abandoned(write->run))
        return result_fail(result, OUTCOME_EXPIRED,
                           "nothing was written: the console left before the write began");
    const struct audit_row row = result_audit_pending(row_of(write));
    if (write->row_id != 0 || record(write, &row, &error))
        return true;
    if (!write->run->request->confirm)
        return result_fail(
            result, OUTCOME_FAILED,
            "nothing was written, because the audit trail cannot be kept; add --confirm to write "
            "without it (%s)",
            error.text);
    warn_of_audit(write, &error);
    return true;
}

static struct writer open_writer(struct console_write *write)
{
    const struct run *run = write->run;
    struct writer writer = {
        .connect = connect_meter, .newest_stamp = newest_stamp, .begin = hold_signals_back, .context = write};
    if (run->device)
        writer = bus_writer_open(&write->bus, run->site);
    writer.level = run->request->confirm ? LEVEL_CONSOLE : LEVEL_SETUP;
    writer.on_console = true;
    writer.trust_clock = run->request->trust_clock || (run->site && run->site->trust_clock);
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

static void set(struct console_write *write, const struct writer *writer)
{
    struct run *run = write->run;
    const char *name = run->request->name;
    const char *text = run->request->value;
    struct result *result = &write->result;
    struct error error;
    if (!points_find(&run->meter->model->points, name) && run->meter->driver->makes_points &&
        run_connect(run, &error) != STATUS_OK) {
        result_from_error(result, &error);
        return;
    }
    const bool is_text = takes_text(&run->meter->model->points, name, text);
    cJSON *value = is_text ? NULL : cJSON_ParseWithOpts(text, NULL, true);
    if (!value)
        value = cJSON_CreateString(text);
    if (run->device)
        bus_writer_set(writer, name, value, result);
    else
        set_point(run->meter, writer, name, value, result);
    cJSON_Delete(value);
    if (!is_text && result->outcome == OUTCOME_INVALID && result->point[0] && has_decimal_comma(text)) {
        error_set(&error, STATUS_INVALID, "%s", result->remark);
        result_fail(result, OUTCOME_INVALID,
                    "write the number with a decimal point, not a comma, as in 7.5 (%s)", error.text);
    }
}

static void print_for_people(const struct run *run, const struct result *result)
{
    const char *what = result->point[0] ? result->point : "the clock";
    if (result->outcome != OUTCOME_OK) {
        run_note(run, "%s: %s", outcome_name(result->outcome), result->remark);
        return;
    }
    if (!result->wrote)
        run_print(run, "ok: %s is %s already; nothing was written\n", what, buffer_string(&result->value));
    else if (result->value.size == 0)
        run_print(run, "ok: the meter accepted %s, which cannot be read back\n", what);
    else
        run_print(run, "ok: %s was %s and is now %s\n", what,
                  result->previous.size > 0 ? result->previous.data : "invalid", result->value.data);
    if (result->remark[0])
        run_note(run, "warning: %s", result->remark);
}

enum exit_status run_write(struct run *run)
{
    const struct console_request *request = run->request;
    struct console_write write = {.bus.device = run->device,
                                  .run = run,
                                  .command = request->verb == CONSOLE_SET ? "set" : "sync_time",
                                  .utc = clock_utc()};
    const struct writer writer = open_writer(&write);
    if (request->verb == CONSOLE_SET)
        set(&write, &writer);
    else if (run->device)
        bus_writer_sync(&writer, run->services->store, request->user ? request->user : "console",
                        &write.result);
    else
        sync_clock(run->meter, &writer, &write.result);

    const struct audit_row row = row_of(&write);
    struct error error;
    if (!record(&write, &row, &error))
        warn_of_audit(&write, &error);
    audit_close(write.own_audit);
    if (run->services)
        commands_count(run->services->commands, &row, &write.result);
    if (request->json)
        run_print_result(run, &write.result, write.command);
    else
        print_for_people(run, &write.result);
    const enum outcome outcome = write.result.outcome;
    result_free(&write.result);
    return outcome == OUTCOME_OK ? EXIT_DONE : outcome == OUTCOME_INVALID ? EXIT_USAGE : EXIT_FAILED;
}
