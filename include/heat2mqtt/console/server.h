/* The gateway's end of the console: a Unix socket in the state folder, for its own user and root. */
#pragma once

#include "heat2mqtt/command/commands.h"

struct console_services {
    struct poller *poller;
    struct store *store;
    struct commands *commands;
    const struct gateway_parts *parts; /* for `status` */
};

struct console_server;

/* The caller holds the store, and with it the folder. NULL with an error. */
struct console_server *console_server_start(const struct console_services *services, struct site *site,
                                            struct error *error);
void console_server_reload(struct console_server *server, struct site *site);
/* Call it after the poller has stopped, so that a command under way still gets its result. Takes NULL. */
void console_server_stop(struct console_server *server);
