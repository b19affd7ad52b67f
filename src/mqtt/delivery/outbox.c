#include "destination.h"

#include <stdlib.h>
#include <string.h>

#define FETCH_COUNT 32
#define FETCH_RETRY_US (2 * US_PER_SECOND)
#define MEMORY_BYTES_MAX ((size_t)2 * 1024 * 1024)
#define SAVE_DELAY_US US_PER_SECOND
#define FIRST_RETRY_US (250 * US_PER_MS)
#define LONGEST_RETRY_US (4 * US_PER_SECOND)
#define TRIES_BEFORE_PARKING 4
#define PATIENCE_US (3600 * US_PER_SECOND)

enum progress { PROGRESS_WAITING, PROGRESS_FLYING, PROGRESS_DONE };

struct waiting {
    struct waiting *next;
    struct queue_entry *entry;
    enum queue_lane lane;
    enum progress progress;
    unsigned refusals;
    int64_t first_refused_us, retry_us;
};

struct item item_of_entry(const struct queue_entry *entry)
{
    static const enum item_kind kinds[] = {[QUEUED_RECORD] = ITEM_RECORD,
                                           [QUEUED_EVENT] = ITEM_EVENT,
                                           [QUEUED_READING] = ITEM_HISTORY,
                                           [QUEUED_RESULT] = ITEM_RESULT};
    return (struct item){.kind = kinds[entry->kind],
                         .device = entry->device,
                         .archive = entry->archive,
                         .payload = entry->payload,
                         .size = strlen(entry->payload),
                         .reply_to = entry->reply_to,
                         .correlation = entry->correlation,
                         .correlation_size = entry->correlation_size};
}

static size_t memory_size(const struct queue_entry *entry)
{
    return sizeof(struct waiting) + sizeof *entry + strlen(entry->device) + strlen(entry->payload) +
           entry->correlation_size;
}

static void append(struct destination *destination, enum queue_lane number, struct queue_entry *entry)
{
    struct lane *lane = &destination->lanes[number];
    struct waiting *waiting = memory_zeroed(1, sizeof *waiting);
    *waiting = (struct waiting){.entry = entry, .lane = number};
    if (lane->first)
        lane->last->next = waiting;
    else
        lane->first = waiting;
    lane->last = waiting;
    lane->count++;
    lane->bytes += memory_size(entry);
}

static struct queue_entry *take_first(struct lane *lane)
{
    struct waiting *waiting = lane->first;
    struct queue_entry *entry = waiting->entry;
    lane->first = waiting->next;
    lane->count--;
    lane->bytes -= memory_size(entry);
    free(waiting);
    return entry;
}

void lanes_add_to_memory(struct destination *destination, struct queue_entry *entry)
{
    if (destination->lanes[LANE_MEMORY].bytes < MEMORY_BYTES_MAX) {
        append(destination, LANE_MEMORY, entry);
        return;
    }
    if (destination->dropped++ == 0)
        log_warning("mqtt %s: too many unsent results; the newest are dropped", destination->name);
    free(entry);
}

void lanes_hand_over_memory(struct destination *from, struct destination *to)
{
    for (const struct waiting *waiting = from->lanes[LANE_MEMORY].first; waiting; waiting = waiting->next) {
        if (waiting->progress == PROGRESS_WAITING && !from->connection)
            lanes_add_to_memory(to, queue_entry_copy(waiting->entry));
    }
}

void lanes_clear(struct destination *destination)
{
    for (size_t i = 0; i < COUNT_OF(destination->lanes); i++) {
        while (destination->lanes[i].first)
            free(take_first(&destination->lanes[i]));
    }
}

void lanes_wake(struct destination *destination, unsigned lanes)
{
    for (unsigned i = 0; i < QUEUE_LANES; i++) {
        if (lanes & 1U << i) {
            destination->lanes[i].exhausted = false;
            destination->lanes[i].retry_us = 0;
        }
    }
}

static bool wants_refill(struct destination *destination, const struct lane *lane)
{
    return !lane->exhausted && lane->count < destination->sender.window + FETCH_COUNT / 2 &&
           is_due(destination, lane->retry_us);
}

bool lanes_want_refill(struct destination *destination)
{
    bool wanted = false;
    for (size_t i = 0; i < QUEUE_LANES; i++)
        wanted |= wants_refill(destination, &destination->lanes[i]);
    return wanted;
}

static void refill(struct destination *destination, enum queue_lane number)
{
    struct lane *lane = &destination->lanes[number];
    struct queue_entry *entries = NULL;
    if (number == LANE_NOTICES)
        notices_report_gaps(destination);
    if (!parking_load(destination) || queue_fetch(destination->around->store, destination->name, number,
                                                  lane->fetched, FETCH_COUNT, &entries) != STATUS_OK) {
        lane->retry_us = destination->around->now_us + FETCH_RETRY_US;
        return;
    }
    size_t count = 0;
    for (; entries; count++) {
        struct queue_entry *entry = entries;
        entries = entry->next;
        lane->fetched = entry->id;
        append(destination, number, entry);
    }
    lane->exhausted = count < FETCH_COUNT;
    lane->retry_us = 0;
}

void lanes_refill(struct destination *destination)
{
    for (enum queue_lane number = 0; number < QUEUE_LANES; number++) {
        if (wants_refill(destination, &destination->lanes[number]))
            refill(destination, number);
    }
}

/* The position moves only over an unbroken run of what is done. */
static void complete(struct destination *destination, struct waiting *waiting)
{
    const enum queue_lane number = waiting->lane;
    struct lane *lane = &destination->lanes[number];
    waiting->progress = PROGRESS_DONE;
    int64_t position = 0;
    while (lane->first && lane->first->progress == PROGRESS_DONE) {
        position = lane->first->entry->id;
        free(take_first(lane));
    }
    if (position == 0 || number == LANE_MEMORY)
        return;
    struct surroundings *around = destination->around;
    queue_acknowledge(around->store, destination->name, number, position);
    if (number == LANE_LOG)
        queue_note_alive(around->store, destination->name);
    around->save_us = earlier(around->save_us, around->now_us + SAVE_DELAY_US);
}

/* A broker that takes nothing at all has a fault of its own, and the lane waits until that is mended. */
static bool is_to_blame(const struct destination *destination, const struct waiting *waiting)
{
    const struct sender *sender = &destination->sender;
    return !sender->live_refused || sender->accepted_us > waiting->first_refused_us ||
           destination->around->now_us - waiting->first_refused_us > PATIENCE_US;
}

static bool give_up(struct destination *destination, const struct waiting *waiting)
{
    if (waiting->lane != LANE_MEMORY)
        return parking_add(destination, waiting->entry, true);
    if (destination->dropped++ == 0)
        log_warning("mqtt %s: dropped after several tries: %s", destination->name,
                    destination->sender.refusal);
    return true;
}

static void finish(struct destination *destination, const struct job *job)
{
    struct waiting *waiting = job->owner;
    const int64_t now_us = destination->around->now_us;
    waiting->progress = PROGRESS_WAITING;
    if (job->outcome == OUTCOME_INTERRUPTED)
        return;
    if (job->outcome == OUTCOME_DELIVERED) {
        if (waiting->refusals > 1)
            live_retry_refused(destination);
        complete(destination, waiting);
        return;
    }
    if (waiting->refusals++ == 0)
        waiting->first_refused_us = now_us;
    waiting->retry_us = now_us + backoff(FIRST_RETRY_US, waiting->refusals - 1, LONGEST_RETRY_US);
    /* Only the head is parked, which keeps the parked in order. */
    const bool hopeless = waiting == destination->lanes[waiting->lane].first &&
                          (job->outcome == OUTCOME_TOO_LARGE ||
                           (waiting->refusals >= TRIES_BEFORE_PARKING && is_to_blame(destination, waiting)));
    if (hopeless && give_up(destination, waiting))
        complete(destination, waiting);
    else if (waiting->refusals == TRIES_BEFORE_PARKING)
        log_warning("mqtt %s: not delivered: %s; it and what follows wait in the store", destination->name,
                    destination->sender.refusal);
}

/* The next entry that may go. Nothing passes one that has been refused. */
static struct waiting *next_in(struct destination *destination, const struct lane *lane)
{
    for (struct waiting *waiting = lane->first; waiting; waiting = waiting->next) {
        if (waiting->progress == PROGRESS_DONE ||
            (waiting->progress == PROGRESS_FLYING && !waiting->refusals))
            continue;
        if (waiting->progress == PROGRESS_FLYING || (waiting->refusals && waiting != lane->first))
            return NULL;
        return is_due(destination, waiting->retry_us) ? waiting : NULL;
    }
    return NULL;
}

static bool park_behind(struct destination *destination, struct waiting *waiting)
{
    if (waiting != destination->lanes[waiting->lane].first)
        return false;
    if (parking_add(destination, waiting->entry, false))
        complete(destination, waiting);
    else
        waiting->retry_us = destination->around->now_us + LONGEST_RETRY_US;
    return true;
}

static bool start_in(struct destination *destination, enum queue_lane number)
{
    struct waiting *waiting = next_in(destination, &destination->lanes[number]);
    if (!waiting)
        return false;
    const struct queue_entry *entry = waiting->entry;
    if (entry->kind != QUEUED_RESULT && live_awaits_meta(destination, entry->device))
        return false;
    if (live_start_introduction(destination, entry->device))
        return true;
    if (number != LANE_MEMORY && parking_holds_topic(destination, entry))
        return park_behind(destination, waiting);
    waiting->progress = PROGRESS_FLYING;
    const struct item item = item_of_entry(entry);
    sender_start(destination, &item, (struct job){.finish = finish, .owner = waiting});
    return true;
}

bool lanes_start_next(struct destination *destination)
{
    static const enum queue_lane bulk[] = {LANE_LOG, LANE_RESEND, LANE_HISTORY};
    if (start_in(destination, LANE_NOTICES) || start_in(destination, LANE_MEMORY) ||
        parking_start_next(destination))
        return true;
    for (size_t i = 0; i < COUNT_OF(bulk); i++) {
        if (start_in(destination, bulk[destination->lane_turn++ % COUNT_OF(bulk)]))
            return true;
    }
    return false;
}
