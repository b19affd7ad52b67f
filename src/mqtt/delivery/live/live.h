/* What one destination has yet to get of the live cache. */
#pragma once

#include "presence.h"
#include "readings.h"
#include "retained.h"

struct live {
    const struct delivery_scope *scope;
    struct sender *sender;
    struct views views;
    struct readings readings;
    struct presence presence;
    struct retained retained;
    bool said_farewell;
};

void live_init(struct live *live, struct sender *sender, struct history *history);
void live_free(struct live *live);

/* Whether the change ends a reading that has been neither sent nor saved. */
bool live_change_ends_reading(const struct live *live, const struct live_change *change);
/* The two are called around device_table_apply. */
void live_before_change(struct live *live, const struct live_change *change);
void live_after_change(struct live *live, const struct live_change *change);
/* A command's result is on its way. */
void live_note_result(struct live *live, const struct queue_entry *result);
/* Makes due what the passing of time asks for. */
void live_watch(struct live *live);

/* On a new connection: makes due the retained items that the broker may lack. */
void live_connected(struct live *live);
/* Nothing may be started while it finds that out. */
bool live_is_checking(const struct live *live);
/* Makes all retained items due again. */
void live_announce(struct live *live);

/* These return whether they started an item. */
bool live_start_status(struct live *live);
bool live_start_next(struct live *live);
bool live_start_what_can_wait(struct live *live);
bool live_start_introduction(struct live *live, const char *device);
/* Whether a device that has just been started has yet to say what it is. */
bool live_awaits_meta(const struct live *live, const char *device);
/* It says "offline" once `said_farewell` is set. */
void live_repeat_status(struct live *live);
