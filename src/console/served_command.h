/* One console command inside the gateway, on a thread of its own. */
#pragma once

#include "heat2mqtt/console/server.h"

struct served_command_start {
    const struct console_services *services;
    const struct site *site; /* in effect when the request came */
    const char *request;
    int fd;
    int stop_fd; /* readable once the gateway stops */
};

void served_command_run(const struct served_command_start *start);
/* Says why a connection is turned away, without waiting. */
void served_command_refuse(int fd, const char *reason);
