/* Retries what the broker has refused.
 * A parked entry may be at fault itself (too large, say), or its whole topic may be forbidden for a while.
 * So the topic is held: later entries are parked behind it, untried. Each visit tries the oldest entry, and
 * if that is still refused, one of the others. When the oldest passes, all follow in order. When another
 * passes, the rule may just have been mended, so the oldest is tried once more. If it is still refused, the
 * rest follow the other and the topic is free again. */
#include "parking.h"

#include "notices.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define RECHECK_US (4 * US_PER_SECOND)

enum visit {
    VISIT_NONE,   /* the next one begins when the topic's breaker is ready */
    VISIT_OLDEST, /* it has begun, with the oldest entry */
    VISIT_OTHER,
    VISIT_OLDEST_AGAIN,
    VISIT_REST,
};

struct parked_topic {
    struct parked_topic *next;
    struct queue_entry *like;
    bool held;
    bool all_tried; /* nothing waits behind what has been refused */
    bool passing;   /* no refusal has been reported since the last acceptance */
    enum visit visit;
    struct queue_entry *flying;
    int64_t tried;    /* the id of the last of the others that was tried */
    char leftovers[]; /* the name of a breaker for what stays parked when the topic is free again */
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
        const size_t size = strlen(entry->archive) + sizeof " parked";
        topic = memory_zeroed(1, sizeof *topic + size);
        snprintf(topic->leftovers, size, "%s parked", entry->archive);
        topic->like = queue_entry_copy(
            &(struct queue_entry){.kind = entry->kind, .device = entry->device, .archive = entry->archive});
        topic->next = parking->topics;
        parking->topics = topic;
    }
    topic->held = topic->all_tried = true;
    parking->visit_us = 0;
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

static void report(struct parking *parking, const struct queue_entry *entry, const char *reason)
{
    struct queue_entry **end = &parking->unsaved_events;
    while (*end)
        end = &(*end)->next;
    *end = notices_report_parked(parking->scope, entry, reason);
}

static struct suspect suspect_of(const struct parked_topic *topic)
{
    struct suspect suspect = suspect_of_entry(topic->like);
    suspect.name = topic->held ? suspect.name : topic->leftovers;
    return suspect;
}

/* While a whole device or kind is refused, trying the other entries would prove nothing. */
static bool may_be_one_entry(const struct parking *parking, const struct parked_topic *topic)
{
    return !breakers_blame_group(&parking->sender->breakers, suspect_of(topic));
}

bool parking_add(struct parking *parking, const struct queue_entry *entry, const char *reason)
{
    if (!is_due(parking->scope->turn, parking->add_us))
        return false;
    if (queue_park(parking->scope->store, parking->scope->name, entry) != STATUS_OK) {
        parking->add_us = parking->scope->turn->now_us + RECHECK_US;
        return is_due(parking->scope->turn, parking->add_us);
    }
    struct parked_topic *topic = find_topic(parking, entry);
    if (!topic || !topic->held) {
        topic = hold_topic(parking, entry);
        /* One that is parked for its device's sake is reported when it has been refused itself. */
        topic->passing =
            breakers_standing(&parking->sender->breakers, suspect_of(topic)) < STANDING_SET_ASIDE;
        if (!topic->passing)
            report(parking, entry, reason);
    } else if (topic->all_tried && topic->visit == VISIT_NONE && may_be_one_entry(parking, topic)) {
        topic->all_tried = false;
        topic->visit = VISIT_OLDEST;
        parking->visit_us = 0;
    }
    return true;
}

static void take_refusal(struct parking *parking, struct parked_topic *topic, const char *reason)
{
    if (topic->visit == VISIT_OLDEST_AGAIN) {
        topic->visit = VISIT_REST;
        return;
    }
    if (topic->passing)
        report(parking, topic->flying, reason);
    const bool goes_on = (topic->visit == VISIT_OLDEST || topic->passing) && may_be_one_entry(parking, topic);
    topic->visit = !goes_on ? VISIT_NONE : topic->visit == VISIT_OLDEST ? VISIT_OTHER : VISIT_REST;
    topic->tried = topic->tried > topic->flying->id ? topic->tried : topic->flying->id;
    topic->all_tried |= topic->passing;
    topic->passing = false;
}

static void finish(const struct delivery_job *job)
{
    struct parking *parking = job->part;
    struct parked_topic *topic = job->owner;
    parking->visit_us = 0;
    if (job->attempt.outcome >= OUTCOME_REFUSED) {
        take_refusal(parking, topic, job->attempt.reason);
    } else if (job->attempt.outcome == OUTCOME_DELIVERED) {
        topic->passing = true;
        topic->visit = topic->visit == VISIT_OTHER  ? VISIT_OLDEST_AGAIN
                       : topic->visit == VISIT_REST ? VISIT_REST
                                                    : VISIT_OLDEST;
        if (queue_unpark(parking->scope->store, topic->flying->id) != STATUS_OK)
            parking->visit_us = parking->scope->turn->now_us + RECHECK_US;
    }
    free(topic->flying);
    topic->flying = NULL;
}

static void visit(struct parking *parking, struct parked_topic *topic)
{
    topic->visit = topic->visit == VISIT_NONE ? VISIT_OLDEST : topic->visit;
    const bool is_past_oldest = topic->visit == VISIT_OTHER || topic->visit == VISIT_REST;
    const enum status status = queue_fetch_parked(parking->scope->store, parking->scope->name, topic->like,
                                                  is_past_oldest ? topic->tried : 0, &topic->flying);
    if (topic->flying) {
        sender_start_entry(
            parking->sender, topic->flying,
            (struct delivery_job){
                .finish = finish, .part = parking, .owner = topic, .attempt.suspect = suspect_of(topic)});
    } else if (status != STATUS_OK) {
        parking->visit_us = parking->scope->turn->now_us + RECHECK_US;
    } else if (is_past_oldest) {
        topic->held &= !topic->passing;
        topic->tried = 0;
        topic->visit = VISIT_NONE;
        topic->passing = false;
    } else {
        log_info("mqtt %s: no more parked %ss of %s %s", parking->scope->name,
                 notices_kind_name(topic->like->kind), topic->like->device, topic->like->archive);
        remove_topic(parking, topic);
    }
}

bool parking_start_next(struct parking *parking)
{
    if (!is_due(parking->scope->turn, parking->visit_us))
        return false;
    int64_t next_us = parking->topics ? parking->scope->turn->now_us + RECHECK_US : CLOCK_NEVER;
    for (struct parked_topic *topic = parking->topics; topic; topic = topic->next) {
        if (topic->flying)
            continue;
        const int64_t ready_us =
            topic->visit == VISIT_NONE ? breakers_ready_us(&parking->sender->breakers, suspect_of(topic)) : 0;
        if (is_due(parking->scope->turn, ready_us)) {
            if (!live_start_introduction(parking->live, topic->like->device))
                visit(parking, topic);
            return true;
        }
        next_us = earlier(next_us, ready_us);
    }
    parking->visit_us = next_us;
    return is_due(parking->scope->turn, next_us);
}
