/* What one destination has yet to get of each device and of the gateway, and in which order. */
#pragma once

#include "../sending/scope.h"

#define GATEWAY_SLOT SIZE_MAX
#define BIT(kind) (1U << (kind))
#define READINGS_REMEMBERED 4

struct sent_reading {
    uint64_t print, number;
};

/* The sets hold BIT(kind). */
struct live_view {
    struct live_view *next_due;
    size_t slot;
    bool queued;
    unsigned due, can_wait, put_off;

    bool cleared;      /* its removal has been delivered */
    bool doubtful;     /* the broker may hold an "online" that is not true */
    bool said_offline; /* for want of news */
    int64_t added_us, started_us;
    struct shared_payload *statements; /* as last sent */

    /* For readings.c. */
    bool owed;      /* the newest reading has been neither sent nor saved */
    bool held_back; /* by min_interval */
    int64_t next_reading_us;

    /* For retained.c. */
    unsigned delivered;
    uint64_t numbers[LIVE_ITEMS];                      /* of the jobs last started */
    struct sent_reading readings[READINGS_REMEMBERED]; /* the newest first */
};

struct views {
    const struct delivery_scope *scope;
    struct live_view **items; /* by the live cache's slot */
    size_t count;
    struct live_view *gateway;
    struct live_view *first_due, *last_due;
    bool any_can_wait;
    size_t can_wait_slot;          /* where the search goes on */
    int64_t retry_us, searched_us; /* of what was put off */
};

void views_init(struct views *views, const struct delivery_scope *scope);
/* After the device table has grown. */
void views_follow_devices(struct views *views);
void views_free(struct views *views);
const struct known_device *views_device(const struct views *views, const struct live_view *view);
/* NULL for an unknown device. */
struct live_view *views_find(const struct views *views, const char *device);

void views_mark(struct views *views, struct live_view *view, unsigned kinds);
/* The item becomes due again by that time, or sooner. */
void views_put_off(struct views *views, struct live_view *view, enum item_kind kind, int64_t until_us);
void views_bring_back(struct views *views);
/* Empties the order and forgets what was put off. What is due goes once its view is marked again. */
void views_restart(struct views *views);
/* Each gives a view with something of its sort to send, or NULL. The caller starts the first such item. */
struct live_view *views_next_due(struct views *views);
struct live_view *views_next_that_can_wait(struct views *views);
