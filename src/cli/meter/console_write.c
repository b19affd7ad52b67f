/* The writer that is the person at the console, and their audit row. */
#include "console_write.h"

#include "heat2mqtt/archive/export.h"
#include "heat2mqtt/util/clock.h"

#include <pwd.h>
#include <stdlib.h>
#include <unistd.h>

static enum status connect_meter(void *context, struct error *error)
{
    struct console_write *console = context;
    const enum status status = console->connected ? STATUS_OK : meter_connect(console->target.meter, error);
    console->connected = status == STATUS_OK;
    return status;
}

static enum status newest_stamp(void *context, int64_t *wall, struct error *error)
{
    const struct console_write *console = context;
    return archive_newest_stamp(console->target.meter, NULL, wall, error);
}

static const char *account_name(void)
{
    const char *invoker = geteuid() == 0 ? getenv("SUDO_USER") : NULL;
    const struct passwd *account = getpwuid(getuid());
    return invoker ? invoker : account ? account->pw_name : NULL;
}

static struct audit_row row_of(const struct console_write *console)
{
    struct audit_row row = {.utc = console->utc,
                            .source = "console",
                            .user = account_name(),
                            .device = console->target.config->id,
                            .command = console->command};
    result_audit(&console->result, &row);
    return row;
}

/* Whoever holds the port can write with other tools too, so a store out of reach only earns a warning. */
static void record(struct console_write *console, const struct audit_row *row)
{
    struct error error;
    if (!console->target.site || console->row_id < 0)
        return;
    if (!console->audit)
        console->audit = audit_open(console->target.site->state_dir, true, &error);
    if (console->audit && audit_save(console->audit, row, &console->row_id, &error) == STATUS_OK)
        return;
    fprintf(stderr, "heat2mqtt: warning: this is missing from the audit trail: %s\n", error.text);
    console->row_id = -1;
}

static bool permit(void *context, enum level needed, struct result *result)
{
    (void)needed;
    (void)result;
    struct console_write *console = context;
    const struct audit_row row = result_audit_pending(row_of(console));
    if (console->row_id == 0)
        record(console, &row);
    return true;
}

enum exit_status console_write_open(struct console_write *console, const struct arguments *arguments,
                                    const char *command, size_t word_count, const char *usage)
{
    *console = (struct console_write){.command = command, .json = arguments->json, .utc = clock_utc()};
    enum exit_status status = target_open(&console->target, arguments);
    if (status == EXIT_DONE && console->target.word_count != word_count)
        status = cli_usage("%s", usage);
    if (status != EXIT_DONE) {
        target_close(&console->target);
        return status;
    }
    const struct site *site = console->target.site;
    console->writer = (struct writer){.level = arguments->confirm ? LEVEL_CONSOLE : LEVEL_SETUP,
                                      .on_console = true,
                                      .trust_clock = arguments->trust_clock || (site && site->trust_clock),
                                      .connect = connect_meter,
                                      .newest_stamp = newest_stamp,
                                      .permit = permit,
                                      .context = console};
    return EXIT_DONE;
}

static void print_for_people(const struct result *result)
{
    const char *what = result->point[0] ? result->point : "the clock";
    if (result->outcome != OUTCOME_OK) {
        fprintf(stderr, "heat2mqtt: %s: %s\n", outcome_name(result->outcome), result->remark);
        return;
    }
    if (!result->wrote)
        printf("ok: %s is %s already; nothing was written\n", what, buffer_string(&result->value));
    else if (result->value.size == 0)
        printf("ok: the meter accepted %s, which cannot be read back\n", what);
    else
        printf("ok: %s was %s and is now %s\n", what,
               result->previous.size > 0 ? result->previous.data : "invalid", result->value.data);
    if (result->remark[0])
        fprintf(stderr, "heat2mqtt: warning: %s\n", result->remark);
}

enum exit_status console_write_finish(struct console_write *console)
{
    if (console->target.site) {
        const struct audit_row row = row_of(console);
        record(console, &row);
    }
    if (console->json) {
        struct buffer out = {0};
        result_json(&out, &console->result, NULL, console->command);
        puts(out.data);
        buffer_free(&out);
    } else {
        print_for_people(&console->result);
    }
    const enum outcome outcome = console->result.outcome;
    result_free(&console->result);
    audit_close(console->audit);
    target_close(&console->target);
    return outcome == OUTCOME_OK ? EXIT_DONE : outcome == OUTCOME_INVALID ? EXIT_USAGE : EXIT_FAILED;
}
