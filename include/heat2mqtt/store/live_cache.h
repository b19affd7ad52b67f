/* The newest payloads of every device, in memory: buses post here and never wait for a broker.
 * Every call is safe from any thread. */
#pragma once

#include "heat2mqtt/meter/main_values.h"
#include "heat2mqtt/util/buffer.h"

#include <stdbool.h>

enum live_topic {
    LIVE_META,
    LIVE_STATE,
    LIVE_SETTINGS,
    LIVE_ALERTS,
    LIVE_STATEMENTS, /* an object with a member for each system, kept by live_cache_post_statement */
    LIVE_LABELS,     /* for the status page alone: the vendor's names of points that only this unit has */
    LIVE_TOPICS,
};

struct live_cache;
struct live_device;

struct live_cache *live_cache_new(void);
void live_cache_free(struct live_cache *cache);

/* Finds or adds the device. Its availability is not published until live_cache_set_online says what it is. */
struct live_device *live_cache_add(struct live_cache *cache, const char *id);
/* How long its readings lie unused, which decides whether they are packed. */
void live_cache_set_interval(struct live_device *device, double seconds);
/* For a device that left the configuration: its retained topics are cleared. */
void live_cache_remove(struct live_cache *cache, const char *id);

/* Copies the payload. */
void live_cache_post(struct live_cache *cache, struct live_device *device, enum live_topic topic,
                     const struct buffer *payload);
/* `system` is an id, as a device's is. An empty payload clears its topic. One thread posts for a device. */
void live_cache_post_statement(struct live_cache *cache, struct live_device *device, const char *system,
                               const struct buffer *payload);
void live_cache_set_online(struct live_cache *cache, struct live_device *device, bool online);
/* Takes `values`, which may be NULL, over. */
void live_cache_set_main_values(struct live_cache *cache, struct live_device *device,
                                struct packed_values *values);
void live_cache_post_diagnostics(struct live_cache *cache, const struct buffer *payload);

/* Appends the newest payload to `out`; false when there is none. */
bool live_cache_copy(struct live_cache *cache, const char *id, enum live_topic topic, struct buffer *out);
struct main_values live_cache_main_values(struct live_cache *cache, const char *id, struct arena *arena);
bool live_cache_is_online(struct live_cache *cache, const char *id);
/* Changes whenever a device is added or removed, or goes online or offline. */
unsigned live_cache_generation(struct live_cache *cache);
