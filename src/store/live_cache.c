#include "heat2mqtt/store/board_feed.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define BUCKETS 1024
/* While more than this waits for the publisher, a new payload takes the place of its forerunner. */
#define WAITING_BYTES_MAX ((size_t)2 * 1024 * 1024)

enum availability { AVAILABILITY_UNKNOWN, AVAILABILITY_ONLINE, AVAILABILITY_OFFLINE };

struct board_device {
    struct board_device *next; /* in its bucket */
    char *id;
    size_t slot;
    bool removed; /* it stays allocated: a bus that is stopping may still post */
    enum availability availability;
    struct snapshot *newest[BOARD_TOPICS];
    size_t change_index[BOARD_TOPICS];
};

struct board {
    pthread_mutex_t lock;
    struct board_device *buckets[BUCKETS];
    size_t device_count;
    struct board_changes waiting;
    size_t waiting_bytes;
    size_t diagnostics_index;
    void (*changed)(void *context);
    void *context;
};

static struct snapshot *snapshot_new(const struct buffer *payload)
{
    struct snapshot *snapshot = memory_resize(NULL, 1, sizeof *snapshot + payload->size + 1);
    atomic_init(&snapshot->references, 1);
    snapshot->utc = clock_utc();
    snapshot->size = payload->size;
    memcpy(snapshot->text, buffer_string(payload), payload->size + 1);
    return snapshot;
}

struct snapshot *snapshot_retain(struct snapshot *snapshot)
{
    if (snapshot)
        snapshot->references++;
    return snapshot;
}

void snapshot_release(struct snapshot *snapshot)
{
    if (snapshot && --snapshot->references == 0)
        free(snapshot);
}

struct board *board_new(void)
{
    struct board *board = memory_zeroed(1, sizeof *board);
    pthread_mutex_init(&board->lock, NULL);
    return board;
}

static void forget_payloads(struct board_device *device)
{
    for (size_t topic = 0; topic < BOARD_TOPICS; topic++) {
        snapshot_release(device->newest[topic]);
        device->newest[topic] = NULL;
    }
    device->availability = AVAILABILITY_UNKNOWN;
}

void board_free(struct board *board)
{
    if (!board)
        return;
    for (size_t i = 0; i < BUCKETS; i++) {
        while (board->buckets[i]) {
            struct board_device *device = board->buckets[i];
            board->buckets[i] = device->next;
            forget_payloads(device);
            free(device->id);
            free(device);
        }
    }
    for (size_t i = 0; i < board->waiting.count; i++)
        snapshot_release(board->waiting.items[i].payload);
    free(board->waiting.items);
    pthread_mutex_destroy(&board->lock);
    free(board);
}

/* The link that points, or would point, to the device. */
static struct board_device **find_link(struct board *board, const char *id)
{
    struct board_device **link = &board->buckets[bytes_hash_text(BYTES_HASH_START, id) % BUCKETS];
    while (*link && strcmp((*link)->id, id) != 0)
        link = &(*link)->next;
    return link;
}

static void add_change(struct board *board, struct board_change change)
{
    struct board_changes *waiting = &board->waiting;
    if (waiting->count == waiting->capacity) {
        waiting->capacity = waiting->capacity * 2 + 16;
        waiting->items = memory_resize(waiting->items, waiting->capacity, sizeof *waiting->items);
    }
    waiting->items[waiting->count++] = change;
    if (waiting->count == 1 && board->changed)
        board->changed(board->context);
}

static struct board_change change_of(const struct board_device *device, enum change_kind kind)
{
    return (struct board_change){.kind = kind, .slot = device->slot, .device = device->id};
}

static void add_payload(struct board *board, struct board_change change, size_t *index)
{
    if (board->waiting_bytes > WAITING_BYTES_MAX && *index < board->waiting.count) {
        struct board_change *forerunner = &board->waiting.items[*index];
        if (forerunner->kind == change.kind && forerunner->slot == change.slot &&
            forerunner->topic == change.topic) {
            snapshot_release(forerunner->payload);
            forerunner->payload = change.payload;
            return;
        }
    }
    board->waiting_bytes += change.payload->size;
    *index = board->waiting.count;
    add_change(board, change);
}

/* What is posted from now on must follow the change just made, not replace something before it. */
static void add_turning_point(struct board *board, struct board_device *device, enum change_kind kind)
{
    for (size_t topic = 0; topic < BOARD_TOPICS; topic++)
        device->change_index[topic] = SIZE_MAX;
    add_change(board, change_of(device, kind));
}

struct board_device *board_add(struct board *board, const char *id)
{
    pthread_mutex_lock(&board->lock);
    struct board_device **link = find_link(board, id);
    if (!*link) {
        *link = memory_zeroed(1, sizeof **link);
        **link =
            (struct board_device){.id = memory_string(id), .slot = board->device_count++, .removed = true};
    }
    struct board_device *device = *link;
    if (device->removed)
        add_turning_point(board, device, CHANGE_ADDED);
    device->removed = false;
    pthread_mutex_unlock(&board->lock);
    return device;
}

void board_remove(struct board *board, const char *id)
{
    pthread_mutex_lock(&board->lock);
    struct board_device *device = *find_link(board, id);
    if (device && !device->removed) {
        device->removed = true;
        forget_payloads(device);
        add_turning_point(board, device, CHANGE_REMOVED);
    }
    pthread_mutex_unlock(&board->lock);
}

void board_post(struct board *board, struct board_device *device, enum board_topic topic,
                const struct buffer *payload)
{
    struct snapshot *snapshot = snapshot_new(payload);
    pthread_mutex_lock(&board->lock);
    struct snapshot *unused = snapshot;
    if (!device->removed) {
        unused = device->newest[topic];
        device->newest[topic] = snapshot;
        struct board_change change = change_of(device, CHANGE_POSTED);
        change.topic = topic;
        change.payload = snapshot_retain(snapshot);
        add_payload(board, change, &device->change_index[topic]);
    }
    pthread_mutex_unlock(&board->lock);
    snapshot_release(unused);
}

void board_set_online(struct board *board, struct board_device *device, bool online)
{
    const enum availability availability = online ? AVAILABILITY_ONLINE : AVAILABILITY_OFFLINE;
    pthread_mutex_lock(&board->lock);
    if (!device->removed && device->availability != availability) {
        device->availability = availability;
        add_turning_point(board, device, online ? CHANGE_ONLINE : CHANGE_OFFLINE);
    }
    pthread_mutex_unlock(&board->lock);
}

void board_post_diagnostics(struct board *board, const struct buffer *payload)
{
    const struct board_change change = {.kind = CHANGE_DIAGNOSTICS, .payload = snapshot_new(payload)};
    pthread_mutex_lock(&board->lock);
    add_payload(board, change, &board->diagnostics_index);
    pthread_mutex_unlock(&board->lock);
}

bool board_copy(struct board *board, const char *id, enum board_topic topic, struct buffer *out)
{
    pthread_mutex_lock(&board->lock);
    const struct board_device *device = *find_link(board, id);
    const struct snapshot *snapshot = device ? device->newest[topic] : NULL;
    if (snapshot)
        buffer_append(out, snapshot->text, snapshot->size);
    pthread_mutex_unlock(&board->lock);
    return snapshot != NULL;
}

bool board_find(struct board *board, const char *id, size_t *slot)
{
    pthread_mutex_lock(&board->lock);
    const struct board_device *device = *find_link(board, id);
    if (device)
        *slot = device->slot;
    pthread_mutex_unlock(&board->lock);
    return device != NULL;
}

void board_listen(struct board *board, void (*changed)(void *context), void *context)
{
    pthread_mutex_lock(&board->lock);
    board->changed = changed;
    board->context = context;
    pthread_mutex_unlock(&board->lock);
}

void board_take(struct board *board, struct board_changes *changes)
{
    struct board_changes spare = *changes;
    spare.count = 0;
    pthread_mutex_lock(&board->lock);
    *changes = board->waiting;
    board->waiting = spare;
    board->waiting_bytes = 0;
    pthread_mutex_unlock(&board->lock);
}
