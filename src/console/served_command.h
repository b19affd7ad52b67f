/* One console command inside the gateway, on a thread of its own. */
#pragma once

#include "heat2mqtt/console/server.h"

struct session_start {
    const struct console_services *services;
    const struct site *site; /* in effect when the request came */
    const char *request;
    int fd;
    int stop_fd; /* readable once the gateway stops */
};

void session_serve(const struct session_start *start);
/* Says why a connection is turned away, without waiting. */
void session_refuse(int fd, const char *reason);
