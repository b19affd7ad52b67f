/* The newest payloads of every device, and the changes that the publisher has yet to take. */
#include "heat2mqtt/store/live_changes.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/json_span.h"
#include "heat2mqtt/util/memory.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define BUCKETS 1024
/* Packing takes longer than making a payload, so it is worth it only for a large one that lies unused. */
#define PACKED_FROM_BYTES 4096
#define PACKED_FROM_INTERVAL 60 /* seconds between readings */
/* While more than this waits for the publisher, a new payload takes the place of its forerunner. */
#define WAITING_BYTES_MAX ((size_t)2 * 1024 * 1024)

enum posted_availability { AVAILABILITY_UNKNOWN, AVAILABILITY_ONLINE, AVAILABILITY_OFFLINE };

struct live_device {
    struct live_device *next; /* in its bucket */
    char *id;
    size_t slot;
    bool removed; /* it stays allocated: a bus that is stopping may still post */
    atomic_bool is_read_seldom;
    enum posted_availability availability;
    struct shared_payload *newest[LIVE_TOPICS];
    size_t change_index[LIVE_TOPICS];
    struct packed_values *main_values;
};

struct live_cache {
    pthread_mutex_t lock;
    struct live_device *buckets[BUCKETS];
    size_t device_count;
    atomic_uint generation;
    struct live_changes waiting;
    size_t waiting_bytes;
    size_t diagnostics_index;
    void (*changed)(void *context);
    void *context;
};

struct live_cache *live_cache_new(void)
{
    struct live_cache *cache = memory_zeroed(1, sizeof *cache);
    pthread_mutex_init(&cache->lock, NULL);
    return cache;
}

static void forget_payloads(struct live_device *device)
{
    for (size_t topic = 0; topic < LIVE_TOPICS; topic++) {
        shared_payload_release(device->newest[topic]);
        device->newest[topic] = NULL;
    }
    main_values_free(device->main_values);
    device->main_values = NULL;
    device->availability = AVAILABILITY_UNKNOWN;
}

void live_cache_free(struct live_cache *cache)
{
    if (!cache)
        return;
    for (size_t i = 0; i < BUCKETS; i++) {
        while (cache->buckets[i]) {
            struct live_device *device = cache->buckets[i];
            cache->buckets[i] = device->next;
            forget_payloads(device);
            free(device->id);
            free(device);
        }
    }
    for (size_t i = 0; i < cache->waiting.count; i++)
        shared_payload_release(cache->waiting.items[i].payload);
    free(cache->waiting.items);
    pthread_mutex_destroy(&cache->lock);
    free(cache);
}

/* The link that points, or would point, to the device. */
static struct live_device **find_link(struct live_cache *cache, const char *id)
{
    struct live_device **link = &cache->buckets[bytes_hash_text(BYTES_HASH_START, id) % BUCKETS];
    while (*link && strcmp((*link)->id, id) != 0)
        link = &(*link)->next;
    return link;
}

static void add_change(struct live_cache *cache, struct live_change change)
{
    struct live_changes *waiting = &cache->waiting;
    if (waiting->count == waiting->capacity) {
        waiting->capacity = waiting->capacity * 2 + 16;
        waiting->items = memory_resize(waiting->items, waiting->capacity, sizeof *waiting->items);
    }
    waiting->items[waiting->count++] = change;
    if (waiting->count == 1 && cache->changed)
        cache->changed(cache->context);
}

static struct live_change change_of(const struct live_device *device, enum change_kind kind)
{
    return (struct live_change){.kind = kind, .slot = device->slot, .device = device->id};
}

static void add_payload(struct live_cache *cache, struct live_change change, size_t *index)
{
    if (cache->waiting_bytes > WAITING_BYTES_MAX && *index < cache->waiting.count) {
        struct live_change *forerunner = &cache->waiting.items[*index];
        if (forerunner->kind == change.kind && forerunner->slot == change.slot &&
            forerunner->topic == change.topic) {
            shared_payload_release(forerunner->payload);
            forerunner->payload = change.payload;
            return;
        }
    }
    cache->waiting_bytes += change.payload->size;
    *index = cache->waiting.count;
    add_change(cache, change);
}

/* What is posted from now on must follow the change just made, not replace something before it. */
static void add_turning_point(struct live_cache *cache, struct live_device *device, enum change_kind kind)
{
    for (size_t topic = 0; topic < LIVE_TOPICS; topic++)
        device->change_index[topic] = SIZE_MAX;
    cache->generation++;
    add_change(cache, change_of(device, kind));
}

struct live_device *live_cache_add(struct live_cache *cache, const char *id)
{
    pthread_mutex_lock(&cache->lock);
    struct live_device **link = find_link(cache, id);
    if (!*link) {
        *link = memory_zeroed(1, sizeof **link);
        **link =
            (struct live_device){.id = memory_string(id), .slot = cache->device_count++, .removed = true};
    }
    struct live_device *device = *link;
    if (device->removed)
        add_turning_point(cache, device, CHANGE_ADDED);
    device->removed = false;
    pthread_mutex_unlock(&cache->lock);
    return device;
}

void live_cache_remove(struct live_cache *cache, const char *id)
{
    pthread_mutex_lock(&cache->lock);
    struct live_device *device = *find_link(cache, id);
    if (device && !device->removed) {
        device->removed = true;
        forget_payloads(device);
        add_turning_point(cache, device, CHANGE_REMOVED);
    }
    pthread_mutex_unlock(&cache->lock);
}

void live_cache_set_interval(struct live_device *device, double seconds)
{
    device->is_read_seldom = seconds >= PACKED_FROM_INTERVAL;
}

static bool lies_unused(const struct live_device *device, enum live_topic topic)
{
    return topic == LIVE_META || topic == LIVE_SETTINGS || (topic == LIVE_STATE && device->is_read_seldom);
}

void live_cache_post(struct live_cache *cache, struct live_device *device, enum live_topic topic,
                     const struct buffer *payload)
{
    const bool packs = payload->size >= PACKED_FROM_BYTES && lies_unused(device, topic);
    struct shared_payload *shared = packs ? shared_payload_new_packed(payload) : shared_payload_new(payload);
    pthread_mutex_lock(&cache->lock);
    struct shared_payload *unused = shared;
    if (!device->removed) {
        unused = device->newest[topic];
        device->newest[topic] = shared;
    }
    if (!device->removed && topic != LIVE_LABELS) {
        struct live_change change = change_of(device, CHANGE_POSTED);
        change.topic = topic;
        change.payload = shared_payload_retain(shared);
        add_payload(cache, change, &device->change_index[topic]);
    }
    pthread_mutex_unlock(&cache->lock);
    shared_payload_release(unused);
}

void live_cache_post_statement(struct live_cache *cache, struct live_device *device, const char *system,
                               const struct buffer *payload)
{
    struct buffer old = {0};
    struct buffer all = {0};
    struct json_span name;
    struct json_span value;
    live_cache_copy(cache, device->id, LIVE_STATEMENTS, &old);
    json_open(&all, NULL);
    for (struct json_span rest = span_of(buffer_string(&old)); span_next(&rest, &name, &value);) {
        if (!span_is(span_unquoted(name), system))
            json_span_member(&all, name, value);
    }
    json_raw(&all, system, payload->size > 0 ? payload->data : "null");
    json_close(&all);
    live_cache_post(cache, device, LIVE_STATEMENTS, &all);
    buffer_free(&all);
    buffer_free(&old);
}

void live_cache_set_online(struct live_cache *cache, struct live_device *device, bool online)
{
    const enum posted_availability availability = online ? AVAILABILITY_ONLINE : AVAILABILITY_OFFLINE;
    pthread_mutex_lock(&cache->lock);
    if (!device->removed && device->availability != availability) {
        device->availability = availability;
        add_turning_point(cache, device, online ? CHANGE_ONLINE : CHANGE_OFFLINE);
    }
    pthread_mutex_unlock(&cache->lock);
}

bool live_cache_is_online(struct live_cache *cache, const char *id)
{
    pthread_mutex_lock(&cache->lock);
    const struct live_device *device = *find_link(cache, id);
    const bool is_online = device && device->availability == AVAILABILITY_ONLINE;
    pthread_mutex_unlock(&cache->lock);
    return is_online;
}

unsigned live_cache_generation(struct live_cache *cache)
{
    return cache->generation;
}

void live_cache_set_main_values(struct live_cache *cache, struct live_device *device,
                                struct packed_values *values)
{
    struct packed_values *unused = values;
    pthread_mutex_lock(&cache->lock);
    if (!device->removed) {
        unused = device->main_values;
        device->main_values = values;
    }
    pthread_mutex_unlock(&cache->lock);
    main_values_free(unused);
}

struct main_values live_cache_main_values(struct live_cache *cache, const char *id, struct arena *arena)
{
    pthread_mutex_lock(&cache->lock);
    const struct live_device *device = *find_link(cache, id);
    const struct main_values values = main_values_unpack(device ? device->main_values : NULL, arena);
    pthread_mutex_unlock(&cache->lock);
    return values;
}

void live_cache_post_diagnostics(struct live_cache *cache, const struct buffer *payload)
{
    const struct live_change change = {.kind = CHANGE_DIAGNOSTICS, .payload = shared_payload_new(payload)};
    pthread_mutex_lock(&cache->lock);
    add_payload(cache, change, &cache->diagnostics_index);
    pthread_mutex_unlock(&cache->lock);
}

bool live_cache_copy(struct live_cache *cache, const char *id, enum live_topic topic, struct buffer *out)
{
    pthread_mutex_lock(&cache->lock);
    const struct live_device *device = *find_link(cache, id);
    struct shared_payload *shared = shared_payload_open(device ? device->newest[topic] : NULL);
    pthread_mutex_unlock(&cache->lock);
    if (!shared)
        return false;
    buffer_append(out, shared->text, shared->size);
    shared_payload_release(shared);
    return true;
}

bool live_cache_find(struct live_cache *cache, const char *id, size_t *slot)
{
    pthread_mutex_lock(&cache->lock);
    const struct live_device *device = *find_link(cache, id);
    if (device)
        *slot = device->slot;
    pthread_mutex_unlock(&cache->lock);
    return device != NULL;
}

void live_cache_listen(struct live_cache *cache, void (*changed)(void *context), void *context)
{
    pthread_mutex_lock(&cache->lock);
    cache->changed = changed;
    cache->context = context;
    pthread_mutex_unlock(&cache->lock);
}

void live_cache_take(struct live_cache *cache, struct live_changes *changes)
{
    struct live_changes spare = *changes;
    spare.count = 0;
    pthread_mutex_lock(&cache->lock);
    *changes = cache->waiting;
    cache->waiting = spare;
    cache->waiting_bytes = 0;
    pthread_mutex_unlock(&cache->lock);
}
