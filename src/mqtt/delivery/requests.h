/* What a destination is asked for on each connection: commands, Home Assistant's restarts, and the platform's
 * limits. Each is a suspect of its own, so that one that is refused holds up neither the others nor the data.
 */
#pragma once

#include "sending/sender.h"

#define REQUESTS_MAX 6

struct requests {
    struct sender *sender;
    struct standing_request {
        struct message *message; /* a copy of it is sent */
        const char *loss;
        bool wanted;
    } items[REQUESTS_MAX];
    size_t count;
    bool keeps_session;
};

void requests_connected(struct requests *requests, bool keeps_session);
/* Makes those again that were refused, as their breakers allow. */
void requests_repeat(struct requests *requests);
void requests_free(struct requests *requests);
