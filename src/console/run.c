/* Starts a console command, and gives it its voice and its meter. */
#include "run.h"

#include <stdarg.h>

bool run_say(const struct run *run, enum console_message kind, const char *text)
{
    return run->terminal->take(run->terminal->context, kind, text);
}

__attribute__((format(printf, 3, 0))) static void
say_formatted(const struct run *run, enum console_message kind, const char *format, va_list arguments)
{
    char text[8 * ERROR_TEXT_SIZE];
    vsnprintf(text, sizeof text, format, arguments);
    run_say(run, kind, text);
}

void run_print(const struct run *run, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say_formatted(run, CONSOLE_OUTPUT, format, arguments);
    va_end(arguments);
}

void run_note(const struct run *run, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say_formatted(run, CONSOLE_NOTE, format, arguments);
    va_end(arguments);
}

enum exit_status run_fail(const struct run *run, const struct error *error)
{
    run_say(run, CONSOLE_NOTE, error->text);
    return error->status == STATUS_INVALID ? EXIT_USAGE : EXIT_FAILED;
}

sigset_t run_block_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    return signals;
}

enum status run_connect(struct run *run, struct error *error)
{
    if (run->device) {
        const enum status status = device_connect(run->device, error);
        return status == STATUS_OK ? device_complete_settings(run->device, error) : status;
    }
    const enum status status = run->is_connected ? STATUS_OK : meter_connect(run->meter, error);
    run->is_connected = status == STATUS_OK;
    return status;
}

enum status run_pause(struct run *run, struct error *error)
{
    if (!run->share_bus)
        return STATUS_OK;
    const uint64_t unit = meter_print(run->meter);
    enum status status = run->share_bus(run, error);
    if (status == STATUS_OK)
        status = device_connect(run->device, error);
    if (status == STATUS_OK && meter_print(run->meter) != unit)
        return error_set(error, STATUS_WRONG_MODEL, "another meter answers at this address now");
    return status;
}

const struct archive *run_find_archive(const struct run *run)
{
    const struct model *model = run->meter->model;
    const struct archive *archive = model_archive(model, run->request->name);
    if (!archive)
        run_note(run, "model %s has no archive \"%s\"", model->name, run->request->name);
    return archive;
}

void run_print_result(const struct run *run, const struct result *result, const char *command)
{
    struct buffer out = {0};
    result_json(&out, result, NULL, command);
    buffer_char(&out, '\n');
    run_say(run, CONSOLE_OUTPUT, out.data);
    buffer_free(&out);
}

enum exit_status run_perform(struct run *run)
{
    static enum exit_status (*const verbs[CONSOLE_VERBS])(struct run *) = {
        [CONSOLE_READ] = run_read,       [CONSOLE_ARCHIVE] = run_archive, [CONSOLE_SET] = run_write,
        [CONSOLE_SYNC_TIME] = run_write, [CONSOLE_REREAD] = run_reread,   [CONSOLE_DOCTOR] = run_doctor,
    };
    return verbs[run->request->verb](run);
}

enum exit_status console_run(const struct console_request *request, const struct site *site,
                             const struct device_config *device, struct meter *meter,
                             const struct console_terminal *terminal)
{
    return run_perform(&(struct run){
        .request = request, .terminal = terminal, .site = site, .config = device, .meter = meter});
}

enum exit_status console_export(const struct console_request *request, struct meter *meter,
                                const struct console_terminal *terminal)
{
    return run_archive(
        &(struct run){.request = request, .terminal = terminal, .meter = meter, .is_connected = true});
}
