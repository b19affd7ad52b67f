/* `set`, `sync-time` and `reread` on many devices side by side, or on one that waits for its modem. */
#pragma once

#include "heat2mqtt/console/console.h"

struct batch_request {
    struct console_request each; /* without bounds */
    const char *device;          /* NULL for a group */
    const char *group;           /* NULL for all devices */
    const char *from, *to;       /* as typed, since each device has its zone; each may be NULL */
    bool wait;
};

/* Through the site's gateway if that runs, and on this process's own lines otherwise. */
enum exit_status batch_run(const struct batch_request *request, struct site *site,
                           const struct console_terminal *terminal);
