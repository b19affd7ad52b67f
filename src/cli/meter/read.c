/* heat2mqtt read: one reading, or the settings. */
#include "terminal.h"

enum exit_status cli_read(const struct arguments *arguments)
{
    struct target target;
    const struct console_request request = terminal_request(CONSOLE_READ, arguments);
    enum exit_status status = target_open(&target, arguments);
    if (status == EXIT_DONE)
        status = target.word_count > 0
                     ? cli_usage("unexpected argument \"%s\"; see `heat2mqtt read --help`", target.words[0])
                     : terminal_run(&request, &target, arguments);
    target_close(&target);
    return status;
}
