/* heat2mqtt read and heat2mqtt doctor, which take a meter and no further word. */
#include "terminal.h"

static enum exit_status run_on_target(enum console_verb verb, const char *name, const struct arguments *arguments)
{
    struct target target;
    const struct console_request request = terminal_request(verb, arguments);
    enum exit_status status = target_open(&target, arguments);
    if (status == EXIT_DONE)
        status = target.word_count > 0
                     ? cli_usage("unexpected argument \"%s\"; see `heat2mqtt %s --help`", target.words[0], name)
                     : terminal_run(&request, &target, arguments);
    target_close(&target);
    return status;
}

enum exit_status cli_read(const struct arguments *arguments)
{
    return run_on_target(CONSOLE_READ, "read", arguments);
}

enum exit_status cli_doctor(const struct arguments *arguments)
{
    return run_on_target(CONSOLE_DOCTOR, "doctor", arguments);
}
