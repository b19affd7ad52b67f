#include "destination.h"

#include <stdlib.h>
#include <string.h>

#define FIRST_SAVE_US (2 * US_PER_SECOND)
#define LONGEST_SAVE_US (60 * US_PER_SECOND)
#define BATCH_BYTES ((size_t)128 * 1024)
#define KEPT_BYTES_MAX ((size_t)1024 * 1024)

static struct queue_entry *take_oldest(struct history *history)
{
    struct queue_entry *reading = history->first;
    history->first = reading->next;
    history->bytes -= sizeof *reading + strlen(reading->payload);
    reading->next = NULL;
    return reading;
}

/* Batches grow with the outage: a short one loses little to a crash, a long one wears the disk little. */
static void schedule(struct destination *destination)
{
    struct history *history = &destination->history;
    if (destination->connection && !destination->sender.live_refused)
        history->saves = 0;
    history->save_us =
        destination->around->now_us + backoff(FIRST_SAVE_US, history->saves++, LONGEST_SAVE_US);
}

void history_add(struct destination *destination, const char *device, const struct snapshot *reading)
{
    struct history *history = &destination->history;
    if (!destination->context.config->history)
        return;
    struct queue_entry *entry = queue_entry_copy(&(struct queue_entry){.kind = QUEUED_READING,
                                                                       .utc = reading->utc,
                                                                       .device = device,
                                                                       .archive = "",
                                                                       .payload = reading->text});
    if (history->first) {
        history->last->next = entry;
    } else {
        history->first = entry;
        schedule(destination);
    }
    history->last = entry;
    history->bytes += sizeof *entry + strlen(entry->payload);
    if (history->bytes > KEPT_BYTES_MAX && !history->failing)
        history_save(destination, true);
    while (history->bytes > KEPT_BYTES_MAX) {
        free(take_oldest(history));
        if (history->dropped++ == 0)
            log_warning(
                "mqtt %s: neither the store nor memory has room; dropping the oldest undelivered readings",
                destination->name);
    }
}

/* Without a disk they can still be sent, once the older ones in the store have gone. */
static void send_from_memory(struct destination *destination)
{
    const struct lane *stored = &destination->lanes[LANE_HISTORY];
    if (!destination->connection || stored->first || !(stored->exhausted || stored->retry_us))
        return;
    while (destination->history.first && destination->lanes[LANE_MEMORY].bytes < BATCH_BYTES)
        lanes_add_to_memory(destination, take_oldest(&destination->history));
}

void history_save(struct destination *destination, bool now)
{
    struct history *history = &destination->history;
    if (history->failing)
        send_from_memory(destination);
    if (!history->first)
        return;
    if (!now && (history->failing || history->bytes < BATCH_BYTES) && !is_due(destination, history->save_us))
        return;
    history->failing = false;
    while (history->first && !history->failing) {
        size_t saved = queue_add_readings(destination->around->store, destination->name, history->first);
        history->failing = saved == 0;
        for (; saved > 0 && history->first; saved--)
            free(take_oldest(history));
    }
    if (history->failing) {
        schedule(destination);
        destination->around->wake_us = destination->around->now_us;
    }
    if (destination->connection && now)
        history->saves = 0;
}

void history_free(struct destination *destination)
{
    if (destination->history.first)
        log_warning("mqtt %s: the store has no room for the last undelivered readings; they are dropped",
                    destination->name);
    queue_entries_free(destination->history.first);
}
