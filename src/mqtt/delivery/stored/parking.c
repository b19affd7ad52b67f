/* Retries what the broker has refused.
 * A parked entry may be at fault itself (too large, say), or its whole topic may be forbidden for a while.
 * So the topic is held: later entries are parked behind it, untried. Each visit tries the oldest entry, and
 * if that is still refused, one of the others. When the oldest passes, all follow in order. When another
 * passes, the rest follow it and the topic is free again. */
#include "parking.h"

#include "notices.h"

#include <stdlib.h>
#include <string.h>

#define VISIT_MAX_US (30 * US_PER_SECOND)
/* Such a visit costs the connection. */
#define HANG_UP_VISIT_MAX_US (1800 * US_PER_SECOND)

struct parked_topic {
    struct parked_topic *next;
    struct queue_entry *like;
    bool held;
    bool all_tried;   /* nothing waits behind what has been refused */
    bool past_oldest; /* this visit has gone on to the others */
    bool passing;     /* the last one tried was accepted */
    int64_t tried;    /* the id of the last of the others that was tried */
    bool hangs_up;
    unsigned visits;
    int64_t visit_us;
};

static struct parked_topic *find_topic(const struct parking *parking, const struct queue_entry *entry)
{
    struct parked_topic *topic = parking->topics;
    while (topic && (topic->like->kind != entry->kind || strcmp(topic->like->device, entry->device) != 0 ||
                     strcmp(topic->like->archive, entry->archive) != 0))
        topic = topic->next;
    return topic;
}

static struct parked_topic *hold_topic(struct parking *parking, const struct queue_entry *entry)
{
    struct parked_topic *topic = find_topic(parking, entry);
    if (!topic) {
        topic = memory_zeroed(1, sizeof *topic);
        topic->like = queue_entry_copy(
            &(struct queue_entry){.kind = entry->kind, .device = entry->device, .archive = entry->archive});
        topic->next = parking->topics;
        parking->topics = topic;
    }
    topic->held = topic->all_tried = true;
    return topic;
}

static void remove_topic(struct parking *parking, struct parked_topic *topic)
{
    struct parked_topic **link = &parking->topics;
    while (*link != topic)
        link = &(*link)->next;
    *link = topic->next;
    free(topic->like);
    free(topic);
}

void parking_free(struct parking *parking)
{
    while (parking->topics)
        remove_topic(parking, parking->topics);
    queue_entries_free(parking->unsaved_events);
}

bool parking_load(struct parking *parking)
{
    struct queue_entry *entries = NULL;
    if (!parking->loaded)
        parking->loaded =
            queue_parked_topics(parking->scope->store, parking->scope->name, &entries) == STATUS_OK;
    for (const struct queue_entry *entry = entries; entry; entry = entry->next)
        hold_topic(parking, entry);
    queue_entries_free(entries);
    return parking->loaded;
}

bool parking_holds_topic(struct parking *parking, const struct queue_entry *entry)
{
    const struct parked_topic *topic = find_topic(parking, entry);
    return topic && topic->held;
}

static void report(struct parking *parking, const struct queue_entry *entry)
{
    struct queue_entry **end = &parking->unsaved_events;
    while (*end)
        end = &(*end)->next;
    *end = notices_report_parked(parking->scope, entry, parking->sender->refusal);
}

static void end_visit(struct parking *parking, struct parked_topic *topic)
{
    topic->past_oldest = topic->passing = false;
    topic->visit_us = parking->scope->turn->now_us +
                      (topic->hangs_up ? backoff(4 * US_PER_SECOND, 2 * topic->visits, HANG_UP_VISIT_MAX_US)
                                       : backoff(US_PER_SECOND, topic->visits, VISIT_MAX_US));
    topic->visits++;
}

bool parking_add(struct parking *parking, const struct queue_entry *entry, bool refused)
{
    if (queue_park(parking->scope->store, parking->scope->name, entry) != STATUS_OK)
        return false;
    struct parked_topic *topic = find_topic(parking, entry);
    if (refused || !topic) {
        report(parking, entry);
        end_visit(parking, hold_topic(parking, entry));
    } else if (topic->all_tried) {
        topic->all_tried = false;
        topic->visit_us = 0;
    }
    return true;
}

void parking_retry_now(struct parking *parking)
{
    for (struct parked_topic *topic = parking->topics; topic; topic = topic->next)
        topic->visit_us = 0;
}

static void take_refusal(struct parking *parking, struct parked_topic *topic, const struct queue_entry *entry)
{
    if (topic->passing) {
        report(parking, entry);
        topic->all_tried = true;
    }
    if (topic->tried < entry->id)
        topic->tried = entry->id;
    if (topic->past_oldest && !topic->passing) {
        end_visit(parking, topic);
        return;
    }
    topic->past_oldest = true;
    topic->passing = false;
}

static void finish(const struct job *job)
{
    struct parking *parking = job->part;
    struct parked_topic *topic = job->owner;
    struct queue_entry *entry = parking->flying;
    parking->flying = NULL;
    if (job->outcome >= OUTCOME_HUNG_UP) {
        topic->hangs_up = job->outcome == OUTCOME_HUNG_UP;
        take_refusal(parking, topic, entry);
    } else if (job->outcome == OUTCOME_DELIVERED) {
        topic->passing = true;
        if (queue_unpark(parking->scope->store, entry->id) != STATUS_OK)
            end_visit(parking, topic);
        else if (!topic->past_oldest)
            topic->visits = 0;
    }
    free(entry);
}

static void visit(struct parking *parking, struct parked_topic *topic)
{
    struct queue_entry *entry = NULL;
    const enum status status = queue_fetch_parked(parking->scope->store, parking->scope->name, topic->like,
                                                  topic->past_oldest ? topic->tried : 0, &entry);
    if (entry) {
        parking->flying = entry;
        sender_start_entry(parking->sender, entry,
                           (struct job){.finish = finish, .part = parking, .owner = topic});
    } else if (status != STATUS_OK) {
        end_visit(parking, topic);
    } else if (topic->past_oldest) {
        topic->held &= !topic->passing;
        topic->tried = 0;
        end_visit(parking, topic);
    } else {
        log_info("mqtt %s: no more parked messages of %s %s", parking->scope->name, topic->like->device,
                 topic->like->archive);
        remove_topic(parking, topic);
    }
}

bool parking_start_next(struct parking *parking)
{
    if (parking->flying)
        return false;
    for (struct parked_topic *topic = parking->topics; topic; topic = topic->next) {
        if (is_due(parking->scope->turn, topic->visit_us)) {
            if (!live_start_introduction(parking->live, topic->like->device))
                visit(parking, topic);
            return true;
        }
    }
    return false;
}
