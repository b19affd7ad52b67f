/* `heat2mqtt status`: how all devices stand. */
#pragma once

#include "heat2mqtt/console/console.h"

#define OVERVIEW_COLUMNS 8

struct gateway_parts;

struct overview_request {
    const char *group, *state, *search; /* each may be NULL */
    bool json;
};

/* Asks the site's running gateway, or else its store. Cells are of a table of OVERVIEW_COLUMNS. */
enum exit_status overview_run(const struct overview_request *request, const struct site *site,
                              const struct console_terminal *terminal);
/* The gateway's end. False, having done nothing, for a request of another kind. */
bool overview_serve(const char *request, const struct gateway_parts *parts, const struct site *site, int fd,
                    int stop_fd);
