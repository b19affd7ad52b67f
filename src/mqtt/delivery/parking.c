/* A parked entry may be at fault itself (too large, say), or its whole topic may be forbidden for a while.
 * So the topic is held: later entries are parked behind it, untried. Each visit tries the oldest entry, and
 * if that is still refused, one of the others. When the oldest passes, all follow in order. When another
 * passes, the rest follow it and the topic is free again. */
#include "destination.h"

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

void parking_free(struct destination *destination)
{
    while (destination->parking.topics)
        remove_topic(&destination->parking, destination->parking.topics);
}

bool parking_load(struct destination *destination)
{
    struct parking *parking = &destination->parking;
    struct queue_entry *entries = NULL;
    if (!parking->loaded)
        parking->loaded =
            queue_parked_topics(destination->around->store, destination->name, &entries) == STATUS_OK;
    for (const struct queue_entry *entry = entries; entry; entry = entry->next)
        hold_topic(parking, entry);
    queue_entries_free(entries);
    return parking->loaded;
}

bool parking_holds_topic(struct destination *destination, const struct queue_entry *entry)
{
    const struct parked_topic *topic = find_topic(&destination->parking, entry);
    return topic && topic->held;
}

static void end_visit(struct destination *destination, struct parked_topic *topic)
{
    topic->past_oldest = topic->passing = false;
    topic->visit_us = destination->around->now_us +
                      (topic->hangs_up ? backoff(4 * US_PER_SECOND, 2 * topic->visits, HANG_UP_VISIT_MAX_US)
                                       : backoff(US_PER_SECOND, topic->visits, VISIT_MAX_US));
    topic->visits++;
}

bool parking_add(struct destination *destination, const struct queue_entry *entry, bool refused)
{
    if (queue_park(destination->around->store, destination->name, entry) != STATUS_OK)
        return false;
    struct parked_topic *topic = find_topic(&destination->parking, entry);
    if (refused || !topic) {
        notices_report_parked(destination, entry);
        end_visit(destination, hold_topic(&destination->parking, entry));
    } else if (topic->all_tried) {
        topic->all_tried = false;
        topic->visit_us = 0;
    }
    return true;
}

void parking_retry_now(struct destination *destination)
{
    for (struct parked_topic *topic = destination->parking.topics; topic; topic = topic->next)
        topic->visit_us = 0;
}

static void take_refusal(struct destination *destination, struct parked_topic *topic,
                         const struct queue_entry *entry)
{
    if (topic->passing) {
        notices_report_parked(destination, entry);
        topic->all_tried = true;
    }
    if (topic->tried < entry->id)
        topic->tried = entry->id;
    if (topic->past_oldest && !topic->passing) {
        end_visit(destination, topic);
        return;
    }
    topic->past_oldest = true;
    topic->passing = false;
}

static void finish(struct destination *destination, const struct job *job)
{
    struct parked_topic *topic = job->owner;
    struct queue_entry *entry = destination->parking.flying;
    destination->parking.flying = NULL;
    if (job->outcome >= OUTCOME_HUNG_UP) {
        topic->hangs_up = job->outcome == OUTCOME_HUNG_UP;
        take_refusal(destination, topic, entry);
    } else if (job->outcome == OUTCOME_DELIVERED) {
        topic->passing = true;
        if (queue_unpark(destination->around->store, entry->id) != STATUS_OK)
            end_visit(destination, topic);
        else if (!topic->past_oldest)
            topic->visits = 0;
    }
    free(entry);
}

static void visit(struct destination *destination, struct parked_topic *topic)
{
    struct queue_entry *entry = NULL;
    const enum status status = queue_fetch_parked(destination->around->store, destination->name, topic->like,
                                                  topic->past_oldest ? topic->tried : 0, &entry);
    if (entry) {
        destination->parking.flying = entry;
        const struct item item = item_of_entry(entry);
        sender_start(destination, &item, (struct job){.finish = finish, .owner = topic});
    } else if (status != STATUS_OK) {
        end_visit(destination, topic);
    } else if (topic->past_oldest) {
        topic->held &= !topic->passing;
        topic->tried = 0;
        end_visit(destination, topic);
    } else {
        log_info("mqtt %s: no more parked messages of %s %s", destination->name, topic->like->device,
                 topic->like->archive);
        remove_topic(&destination->parking, topic);
    }
}

bool parking_start_next(struct destination *destination)
{
    if (destination->parking.flying || destination->leave_us)
        return false;
    for (struct parked_topic *topic = destination->parking.topics; topic; topic = topic->next) {
        if (is_due(destination, topic->visit_us)) {
            if (!live_start_introduction(destination, topic->like->device))
                visit(destination, topic);
            return true;
        }
    }
    return false;
}
