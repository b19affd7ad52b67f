/* heat2mqtt sync-time: sets a meter's clock. */
#include "console_write.h"

enum exit_status cli_sync_time(const struct arguments *arguments)
{
    struct console_write console;
    const enum exit_status status =
        console_write_open(&console, arguments, "sync_time", 0, "sync-time takes nothing after the target");
    if (status != EXIT_DONE)
        return status;
    sync_clock(console.target.meter, &console.writer, &console.result);
    return console_write_finish(&console);
}
