/* heat2mqtt set, which writes one point, and heat2mqtt sync-time, which sets a meter's clock. */
#include "group.h"
#include "terminal.h"

static enum exit_status write_to_meter(enum console_verb verb, const struct arguments *arguments,
                                       size_t word_count, const char *usage)
{
    struct target target;
    struct console_request request = terminal_request(verb, arguments);
    enum exit_status status = target_open(&target, arguments);
    if (status == EXIT_DONE && target.word_count != word_count)
        status = cli_usage("%s", usage);
    if (status == EXIT_DONE) {
        request.name = target.words[0];
        request.value = target.words[1];
        status = terminal_run(&request, &target, arguments);
    }
    target_close(&target);
    return status;
}

enum exit_status cli_set(const struct arguments *arguments)
{
    if (group_is_named(arguments))
        return group_run(CONSOLE_SET, arguments, 2, "set needs a point and a value");
    return write_to_meter(CONSOLE_SET, arguments, 2, "set needs a point and a value after the target");
}

enum exit_status cli_sync_time(const struct arguments *arguments)
{
    if (group_is_named(arguments))
        return group_run(CONSOLE_SYNC_TIME, arguments, 0, "sync-time takes only options");
    return write_to_meter(CONSOLE_SYNC_TIME, arguments, 0, "sync-time takes nothing after the target");
}
