/* The live cache as the publisher sees it: every change, in order. */
#pragma once

#include "heat2mqtt/store/live_cache.h"

#include <stdatomic.h>
#include <stdint.h>

/* A payload that is shared instead of copied. */
struct shared_payload {
    atomic_uint references;
    int64_t utc; /* when it was posted */
    size_t size;
    const uint8_t *body; /* when not NULL, open it to read `text`; meta, settings and state only */
    char text[];         /* NUL-terminated */
};

struct shared_payload *shared_payload_new(const struct buffer *payload);
/* Deflates a JSON object, and keeps one copy of what it has in common with others. */
struct shared_payload *shared_payload_new_packed(const struct buffer *payload);
/* These three take NULL. The first gives a reference to a payload that is not packed. */
struct shared_payload *shared_payload_open(struct shared_payload *shared);
struct shared_payload *shared_payload_retain(struct shared_payload *shared);
void shared_payload_release(struct shared_payload *shared);

enum change_kind {
    CHANGE_ADDED,
    CHANGE_REMOVED,
    CHANGE_POSTED,
    CHANGE_ONLINE,
    CHANGE_OFFLINE,
    CHANGE_DIAGNOSTICS, /* of no device */
};

struct live_change {
    enum change_kind kind;
    size_t slot;        /* the device's number: they count from 0 and are never reused */
    const char *device; /* lives as long as the live cache */
    enum live_topic topic;
    struct shared_payload *payload; /* the taker's to release */
};

struct live_changes {
    struct live_change *items;
    size_t count, capacity;
};

/* `changed` is called on the posting thread when the first change waits. */
void live_cache_listen(struct live_cache *cache, void (*changed)(void *context), void *context);
/* Swaps `changes`, which the caller has used up, for those that wait. */
void live_cache_take(struct live_cache *cache, struct live_changes *changes);
bool live_cache_find(struct live_cache *cache, const char *id, size_t *slot);
