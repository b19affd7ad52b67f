/* Collects the readings that missed their turn, and saves them in batches. */
#include "history.h"

#include <stdlib.h>
#include <string.h>

#define FIRST_SAVE_US (2 * US_PER_SECOND)
#define LONGEST_SAVE_US (60 * US_PER_SECOND)
#define KEPT_BYTES_MAX ((size_t)1024 * 1024)

struct queue_entry *history_take_oldest(struct history *history)
{
    struct queue_entry *reading = history->first;
    history->first = reading->next;
    history->bytes -= sizeof *reading + strlen(reading->payload);
    reading->next = NULL;
    return reading;
}

/* Batches grow with the outage: a short one loses little to a crash, a long one wears the disk little. */
static void schedule(struct history *history)
{
    if (history->sender->connection && history->sender->breakers.failing == 0)
        history->saves = 0;
    history->save_us =
        history->scope->turn->now_us + doubled(FIRST_SAVE_US, history->saves++, LONGEST_SAVE_US);
}

void history_add(struct history *history, const char *device, struct shared_payload *reading)
{
    if (!history->scope->context.config->history)
        return;
    struct shared_payload *opened = shared_payload_open(reading);
    struct queue_entry *entry = queue_entry_copy(&(struct queue_entry){.kind = QUEUED_READING,
                                                                       .utc = reading->utc,
                                                                       .device = device,
                                                                       .archive = "",
                                                                       .payload = opened->text});
    shared_payload_release(opened);
    if (history->first) {
        history->last->next = entry;
    } else {
        history->first = entry;
        schedule(history);
    }
    history->last = entry;
    history->bytes += sizeof *entry + strlen(entry->payload);
    if (history->bytes > KEPT_BYTES_MAX && !history->failing)
        history_save(history, true);
    while (history->bytes > KEPT_BYTES_MAX) {
        free(history_take_oldest(history));
        if (history->dropped++ == 0)
            log_warning(
                "mqtt %s: neither the store nor memory has room; dropping the oldest undelivered readings",
                history->scope->name);
    }
}

void history_save(struct history *history, bool now)
{
    if (!history->first)
        return;
    if (!now && (history->failing || history->bytes < HISTORY_BATCH_BYTES) &&
        !is_due(history->scope->turn, history->save_us))
        return;
    history->failing = false;
    while (history->first && !history->failing) {
        size_t saved = queue_add_readings(history->scope->store, history->scope->name, history->first);
        history->failing = saved == 0;
        for (; saved > 0 && history->first; saved--)
            free(history_take_oldest(history));
    }
    if (history->failing) {
        schedule(history);
        history->scope->turn->wake_us = history->scope->turn->now_us;
    }
    if (history->sender->connection && now)
        history->saves = 0;
}

void history_free(struct history *history)
{
    if (history->first)
        log_warning("mqtt %s: the store has no room for the last undelivered readings; they are dropped",
                    history->scope->name);
    queue_entries_free(history->first);
}
