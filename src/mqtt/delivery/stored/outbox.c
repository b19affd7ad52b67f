/* Sends what waits in the store, in order, and notes how far it has been acknowledged. */
#include "outbox.h"

#include "notices.h"

#include <stdlib.h>
#include <string.h>

#define FETCH_COUNT 32
#define FETCH_RETRY_US (2 * US_PER_SECOND)
#define MEMORY_BYTES_MAX ((size_t)2 * 1024 * 1024)
#define SAVE_DELAY_US US_PER_SECOND

enum entry_progress { PROGRESS_WAITING, PROGRESS_FLYING, PROGRESS_DONE };

struct waiting {
    struct waiting *next;
    struct queue_entry *entry;
    enum queue_number queue;
    enum entry_progress progress;
};

static size_t memory_size(const struct queue_entry *entry)
{
    return sizeof(struct waiting) + sizeof *entry + strlen(entry->device) + strlen(entry->payload) +
           entry->correlation_size;
}

static void append(struct outbox *outbox, enum queue_number number, struct queue_entry *entry)
{
    struct outbox_queue *queue = &outbox->queues[number];
    struct waiting *waiting = memory_zeroed(1, sizeof *waiting);
    *waiting = (struct waiting){.entry = entry, .queue = number};
    if (queue->first)
        queue->last->next = waiting;
    else
        queue->first = waiting;
    queue->last = waiting;
    queue->count++;
    queue->bytes += memory_size(entry);
}

static struct queue_entry *take_first(struct outbox_queue *queue)
{
    struct waiting *waiting = queue->first;
    struct queue_entry *entry = waiting->entry;
    queue->first = waiting->next;
    queue->count--;
    queue->bytes -= memory_size(entry);
    free(waiting);
    return entry;
}

void outbox_add_to_memory(struct outbox *outbox, struct queue_entry *entry)
{
    if (outbox->queues[MEMORY_QUEUE].bytes < MEMORY_BYTES_MAX) {
        append(outbox, MEMORY_QUEUE, entry);
        return;
    }
    if (outbox->dropped++ == 0)
        log_warning("mqtt %s: too many unsent results; the newest are dropped", outbox->scope->name);
    free(entry);
}

void outbox_hand_over_memory(const struct outbox *from, struct outbox *to)
{
    for (const struct waiting *waiting = from->queues[MEMORY_QUEUE].first; waiting; waiting = waiting->next) {
        if (waiting->progress == PROGRESS_WAITING && !from->sender->connection)
            outbox_add_to_memory(to, queue_entry_copy(waiting->entry));
    }
}

void outbox_take_unsaved_readings(struct outbox *outbox, struct history *history)
{
    const struct outbox_queue *stored = &outbox->queues[QUEUE_HISTORY];
    if (!history->failing || !outbox->sender->connection || stored->first ||
        !(stored->exhausted || stored->retry_us))
        return;
    while (history->first && outbox->queues[MEMORY_QUEUE].bytes < HISTORY_BATCH_BYTES)
        outbox_add_to_memory(outbox, history_take_oldest(history));
}

static void take_unsaved_events(struct outbox *outbox)
{
    while (outbox->parking.unsaved_events) {
        struct queue_entry *event = outbox->parking.unsaved_events;
        outbox->parking.unsaved_events = event->next;
        outbox_add_to_memory(outbox, event);
    }
}

void outbox_init(struct outbox *outbox, const struct delivery_scope *scope, struct sender *sender,
                 struct live *live)
{
    *outbox = (struct outbox){.scope = scope,
                              .sender = sender,
                              .live = live,
                              .parking = {.scope = scope, .sender = sender, .live = live}};
}

void outbox_free(struct outbox *outbox)
{
    parking_free(&outbox->parking);
    for (size_t i = 0; i < COUNT_OF(outbox->queues); i++) {
        while (outbox->queues[i].first)
            free(take_first(&outbox->queues[i]));
    }
}

void outbox_wake(struct outbox *outbox, unsigned queues)
{
    for (unsigned i = 0; i < ORDERED_QUEUES; i++) {
        if (queues & 1U << i) {
            outbox->queues[i].exhausted = false;
            outbox->queues[i].retry_us = 0;
        }
    }
}

static bool wants_refill(const struct outbox *outbox, const struct outbox_queue *queue)
{
    return !queue->exhausted && queue->count < outbox->sender->max_in_flight + FETCH_COUNT / 2 &&
           is_due(outbox->scope->turn, queue->retry_us);
}

bool outbox_wants_refill(const struct outbox *outbox)
{
    bool wanted = false;
    for (size_t i = 0; i < ORDERED_QUEUES; i++)
        wanted |= wants_refill(outbox, &outbox->queues[i]);
    return wanted;
}

static void refill(struct outbox *outbox, enum queue_number number)
{
    struct outbox_queue *queue = &outbox->queues[number];
    struct queue_entry *entries = NULL;
    if (number == QUEUE_NOTICES)
        notices_report_gaps(outbox->scope);
    if (!parking_load(&outbox->parking) || queue_fetch(outbox->scope->store, outbox->scope->name, number,
                                                       queue->fetched, FETCH_COUNT, &entries) != STATUS_OK) {
        queue->retry_us = outbox->scope->turn->now_us + FETCH_RETRY_US;
        return;
    }
    size_t count = 0;
    for (; entries; count++) {
        struct queue_entry *entry = entries;
        entries = entry->next;
        queue->fetched = entry->id;
        append(outbox, number, entry);
    }
    queue->exhausted = count < FETCH_COUNT;
    queue->retry_us = 0;
}

void outbox_refill(struct outbox *outbox)
{
    for (enum queue_number number = 0; number < ORDERED_QUEUES; number++) {
        if (wants_refill(outbox, &outbox->queues[number]))
            refill(outbox, number);
    }
}

/* The position moves only over an unbroken run of what is done. */
static void complete(struct outbox *outbox, struct waiting *waiting)
{
    const enum queue_number number = waiting->queue;
    struct outbox_queue *queue = &outbox->queues[number];
    waiting->progress = PROGRESS_DONE;
    int64_t position = 0;
    while (queue->first && queue->first->progress == PROGRESS_DONE) {
        position = queue->first->entry->id;
        free(take_first(queue));
    }
    if (position == 0 || number == MEMORY_QUEUE)
        return;
    const struct delivery_scope *scope = outbox->scope;
    queue_acknowledge(scope->store, scope->name, number, position);
    if (number == QUEUE_LOG)
        queue_note_alive(scope->store, scope->name);
    scope->turn->save_us = earlier(scope->turn->save_us, scope->turn->now_us + SAVE_DELAY_US);
}

static void finish(const struct delivery_job *job)
{
    struct waiting *waiting = job->owner;
    waiting->progress = PROGRESS_WAITING;
    if (job->attempt.outcome == OUTCOME_DELIVERED)
        complete(job->part, waiting);
}

static struct waiting *next_in(const struct outbox_queue *queue)
{
    struct waiting *waiting = queue->first;
    while (waiting && waiting->progress != PROGRESS_WAITING)
        waiting = waiting->next;
    return waiting;
}

/* Takes the entry out of the others' way. Only a queue's head is parked, which keeps the parked in order. */
static bool set_aside(struct outbox *outbox, struct waiting *waiting, const char *reason)
{
    if (waiting != outbox->queues[waiting->queue].first)
        return false;
    if (waiting->queue != MEMORY_QUEUE && !parking_add(&outbox->parking, waiting->entry, reason))
        return false;
    if (waiting->queue == MEMORY_QUEUE && outbox->dropped++ == 0)
        log_warning("mqtt %s: dropped after several tries: %s", outbox->scope->name, reason);
    complete(outbox, waiting);
    return true;
}

/* Nothing passes an entry that has to wait. */
static bool start_in(struct outbox *outbox, enum queue_number number)
{
    struct waiting *waiting = next_in(&outbox->queues[number]);
    if (!waiting)
        return false;
    const struct queue_entry *entry = waiting->entry;
    if (entry->kind != QUEUED_RESULT && live_awaits_meta(outbox->live, entry->device))
        return false;
    if (live_start_introduction(outbox->live, entry->device))
        return true;
    const struct suspect suspect = suspect_of_entry(entry);
    const int64_t ready_us = breakers_ready_us(&outbox->sender->breakers, suspect);
    /* An untried entry of a refused device is parked too, since its refusal could take ten seconds. What is
     * only in memory would be dropped, so it waits until it or its whole device is known to be refused. */
    const struct breakers *breakers = &outbox->sender->breakers;
    const bool waits = ready_us > outbox->scope->turn->now_us;
    const bool gives_way = number != MEMORY_QUEUE
                               ? waits || ready_us == 0
                               : waits && (breakers_standing(breakers, suspect) == STANDING_SET_ASIDE ||
                                           breakers_device_standing(breakers, suspect) == STANDING_SET_ASIDE);
    const char *reason = gives_way ? breakers_set_aside_for(breakers, suspect) : NULL;
    if (reason || (number != MEMORY_QUEUE && parking_holds_topic(&outbox->parking, entry)))
        return set_aside(outbox, waiting, reason);
    if (!is_due(outbox->scope->turn, ready_us))
        return false;
    if (entry->kind == QUEUED_RESULT && ready_us == 0)
        live_note_result(outbox->live, entry);
    waiting->progress = PROGRESS_FLYING;
    sender_start_entry(outbox->sender, entry,
                       (struct delivery_job){
                           .finish = finish, .part = outbox, .owner = waiting, .attempt.suspect = suspect});
    return true;
}

bool outbox_start_result(struct outbox *outbox)
{
    static const enum queue_number numbers[] = {QUEUE_NOTICES, MEMORY_QUEUE};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        const struct waiting *waiting = next_in(&outbox->queues[numbers[i]]);
        if (waiting && waiting->entry->kind == QUEUED_RESULT && start_in(outbox, numbers[i]))
            return true;
    }
    return false;
}

bool outbox_start_next(struct outbox *outbox)
{
    static const enum queue_number bulk[] = {QUEUE_LOG, QUEUE_RESEND, QUEUE_HISTORY};
    take_unsaved_events(outbox);
    if (start_in(outbox, QUEUE_NOTICES) || start_in(outbox, MEMORY_QUEUE) ||
        (!outbox->leaving && parking_start_next(&outbox->parking)))
        return true;
    for (size_t i = 0; i < COUNT_OF(bulk); i++) {
        if (start_in(outbox, bulk[outbox->bulk_turn++ % COUNT_OF(bulk)]))
            return true;
    }
    return false;
}
