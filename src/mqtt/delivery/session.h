/* One destination's connections, one after another: what is done as each begins, and why each ends. */
#pragma once

#include "../link/dialer.h"
#include "pump.h"
#include "requests.h"

struct broker_session {
    struct delivery_scope *scope;
    struct pump *pump;
    struct messages will;
    struct dialer dialer;
    struct requests requests;
    struct incoming *unread; /* what the last connection had received when it ended */
    uint64_t connects;
    bool renewing; /* it was closed for a new token, with nothing lost */
    bool flood_logged, qos_logged;
};

void session_init(struct broker_session *session, struct delivery_scope *scope, struct pump *pump,
                  struct wakeup *wakeup);
/* The sender must be closed. */
void session_free(struct broker_session *session);
/* Takes the answers that have come, and closes a connection that is lost or spent. */
void session_watch(struct broker_session *session);
/* Returns whether a connection has just been made. */
bool session_dial(struct broker_session *session);
/* A list for the caller to free. */
struct incoming *session_take_incoming(struct broker_session *session);
void session_take_limits(struct broker_session *session, const struct platform_limits *limits);
