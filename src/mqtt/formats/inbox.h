/* Commands from one destination. */
#pragma once

#include "format.h"

#include "heat2mqtt/mqtt/command.h"

struct reply_route {
    char *destination;
    char *reply_to;
    struct buffer correlation;
};

/* Calls the handler if the message is a command. */
void inbox_dispatch(const struct format *format, const struct format_context *context,
                    const struct incoming *incoming, command_handler handler, void *handler_context);
