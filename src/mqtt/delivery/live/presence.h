/* Keeps "online" true. The gateway's `status` says so only when the broker has been told of every meter that
 * is not being heard, because it may hold an "online" of that meter from an earlier run or connection. */
#pragma once

#include "views.h"

struct presence {
    struct views *views;
    size_t doubtful; /* views */
    bool status_waits;
    int64_t unheard_us; /* when the unheard are next looked for; 0 for never */
    int64_t quiet_us;   /* likewise for those that a platform would drop */
};

/* On a new connection. */
void presence_doubt_all(struct presence *presence);
void presence_note_added(struct presence *presence, struct live_view *view);
/* The meter is online, or the broker has answered to its availability or its removal. */
void presence_settle(struct presence *presence, struct live_view *view);
/* Makes due what the passing of time asks for. */
void presence_watch(struct presence *presence);
/* True once on each connection. */
bool presence_take_status(struct presence *presence);
/* NULL while nothing is to be said yet. */
const char *presence_availability(const struct presence *presence, const struct live_view *view);
