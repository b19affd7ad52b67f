/* Shows what a console command says: results on stdout or in a file, the rest on stderr. */
#include "terminal.h"

#include "../table.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/whole_file.h"

#include <errno.h>
#include <inttypes.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct screen {
    const char *path;            /* NULL for stdout */
    FILE *stream;                /* NULL until the first output */
    struct whole_file successor; /* its stream is NULL unless an earlier file is being replaced */
    int write_errno;
    struct buffer report;
    struct text_table table;
    int64_t first_progress_us;
    uint32_t first_done, last_done;
};

static const char *account_name(void)
{
    const char *invoker = geteuid() == 0 ? getenv("SUDO_USER") : NULL;
    const struct passwd *account = getpwuid(getuid());
    return invoker ? invoker : account ? account->pw_name : NULL;
}

struct console_request terminal_request(enum console_verb verb, const struct arguments *arguments)
{
    return (struct console_request){.verb = verb,
                                    .user = account_name(),
                                    .from_utc = TIME_UNKNOWN,
                                    .to_utc = TIME_UNKNOWN,
                                    .settings = arguments->settings,
                                    .json = arguments->json,
                                    .semicolon = arguments->semicolon,
                                    .confirm = arguments->confirm,
                                    .trust_clock = arguments->trust_clock,
                                    .trace = arguments->trace,
                                    .report = arguments->report != NULL};
}

/* An earlier file stays until its successor is written to the end. */
static FILE *open_output(struct screen *screen)
{
    if (!screen->path)
        return stdout;
    if (access(screen->path, F_OK) != 0)
        return fopen(screen->path, "wbe");
    return whole_file_open(&screen->successor, screen->path) ? screen->successor.stream : NULL;
}

/* Each piece is flushed, so that an export that is cut off keeps all that was read. */
static void write_output(struct screen *screen, const char *text)
{
    if (!screen->stream)
        screen->stream = open_output(screen);
    if (screen->stream == stdout && isatty(STDOUT_FILENO))
        cli_progress_end();
    if (!screen->stream || fputs(text, screen->stream) < 0 || fflush(screen->stream) != 0)
        screen->write_errno = errno;
}

static void show_progress(struct screen *screen, const char *text)
{
    char *rest = NULL;
    const uint32_t done = (uint32_t)strtoul(text, &rest, 10);
    const uint32_t total = (uint32_t)strtoul(rest, NULL, 10);
    /* The pace is taken from the first record on, because the search before it has another. A stream may
     * begin again. */
    if (screen->first_done == 0 || done < screen->last_done) {
        screen->first_progress_us = clock_now_us();
        screen->first_done = done;
    }
    screen->last_done = done;
    if (done <= screen->first_done || total < done) {
        cli_progress("records", done, total);
        return;
    }
    const int64_t each_us = (clock_now_us() - screen->first_progress_us) / (done - screen->first_done);
    cli_progress_timed("records", done, total, each_us * (total - done) / US_PER_SECOND);
}

static bool show(void *context, enum console_message kind, const char *text)
{
    struct screen *screen = context;
    if (kind == CONSOLE_OUTPUT)
        write_output(screen, text);
    else if (kind == CONSOLE_CELL)
        text_table_add(&screen->table, text);
    else if (kind == CONSOLE_NOTE)
        cli_note("%s", text);
    else if (kind == CONSOLE_PROGRESS)
        show_progress(screen, text);
    else if (kind == CONSOLE_TRACE)
        fputs(text, stderr);
    else if (kind == CONSOLE_REPORT)
        buffer_text(&screen->report, text);
    return screen->write_errno == 0;
}

static enum exit_status finish(struct screen *screen, enum exit_status status)
{
    text_table_finish(&screen->table, false);
    const bool is_closed = screen->successor.stream
                               ? whole_file_finish(&screen->successor)
                               : !screen->path || !screen->stream || fclose(screen->stream) == 0;
    if (!is_closed && screen->write_errno == 0)
        screen->write_errno = errno;
    if (screen->write_errno == 0)
        return status;
    cli_note("cannot write %s: %s", screen->path ? screen->path : "the output",
             strerror(screen->write_errno));
    return EXIT_FAILED;
}

static struct screen screen_for(const struct arguments *arguments)
{
    return (struct screen){.path = arguments->output, .table.columns = CONSOLE_COLUMNS};
}

static bool save_report(const char *path, const struct buffer *report)
{
    struct whole_file file;
    if (whole_file_open(&file, path)) {
        fputs(report->data, file.stream);
        if (whole_file_finish(&file))
            return true;
    }
    cli_note("cannot write %s: %s", path, strerror(errno));
    return false;
}

struct batch_request terminal_batch(struct console_request each, const struct arguments *arguments)
{
    return (struct batch_request){.each = each,
                                  .group = arguments->group,
                                  .from = arguments->from,
                                  .to = arguments->to,
                                  .wait = arguments->wait};
}

enum exit_status terminal_run_batch(const struct batch_request *request, struct site *site,
                                    const struct arguments *arguments)
{
    struct screen screen = screen_for(arguments);
    return finish(&screen, batch_run(request, site, &(struct console_terminal){show, &screen}));
}

enum exit_status terminal_run(const struct console_request *request, const struct target *target,
                              const struct arguments *arguments)
{
    if (arguments->wait && target->site) {
        struct batch_request batch = terminal_batch(*request, arguments);
        batch.device = target->config->id;
        return terminal_run_batch(&batch, target->site, arguments);
    }
    struct screen screen = screen_for(arguments);
    const struct console_terminal terminal = {show, &screen};
    enum exit_status status = EXIT_FAILED;
    if (!target->site || !console_ask_gateway(request, target->site, target->config->id, &terminal, &status))
        status = console_run(request, target->site, target->config, target->meter, &terminal);
    if (screen.report.size > 0 && !save_report(arguments->report, &screen.report))
        status = EXIT_FAILED;
    buffer_free(&screen.report);
    return finish(&screen, status);
}

enum exit_status terminal_export(const struct console_request *request, struct meter *meter,
                                 const struct arguments *arguments)
{
    struct screen screen = screen_for(arguments);
    return finish(&screen, console_export(request, meter, &(struct console_terminal){show, &screen}));
}
