/* One breaker for each suspect. The rules are in breakers.h. */
#include "table.h"

#include "../link/wakeup.h"

#include "heat2mqtt/util/clock.h"

#include <stdlib.h>

#define SECONDS(count) ((int64_t)(US_PER_SECOND * (count)))
#define TOPICS_OF_A_GROUP 3
#define DEVICE_HANDICAP 3 /* a rule forbids a device more often than a kind of topic */
#define MOST_DOUBTS 4
#define MOST_NAMED_AT_ONCE 20
#define LONGEST_BRIEF_PAUSE_US SECONDS(5)
#define LONGEST_WAIT_IN_LINE_US SECONDS(60)
#define PATIENCE_US SECONDS(3600) /* with a broker that takes nothing */
#define MOST_BREAKERS                                                                                        \
    200000 /* a result's device is whatever a command has named, so there is no end of them */

/* A pause is as long as the trouble has lasted, times `growth`, within bounds. */
static const struct pace {
    int64_t brief_us, verdict_us; /* the first pause, and how long trouble lasts before it is set aside */
    int64_t growth, least_us, most_us;
} paces[] = {
    [OUTCOME_REFUSED] = {SECONDS(0.25), SECONDS(1.5), 1, SECONDS(1), SECONDS(30)},
    [OUTCOME_TOO_LARGE] = {0, 0, 1, SECONDS(1), SECONDS(30)},
    [OUTCOME_IGNORED] = {SECONDS(1), SECONDS(1.5), 1, SECONDS(1), SECONDS(1800)},
    [OUTCOME_HUNG_UP] = {SECONDS(2), SECONDS(3.5), 3, SECONDS(15), SECONDS(3600)},
};

enum group { GROUP_DEVICE, GROUP_KIND, GROUPS };

/* Discovery is under Home Assistant's prefix, so what becomes of it says nothing about the device's own
 * topics. It is then of no device, like the gateway's topics, and no such group is ever made. */
static struct suspect group_of(struct suspect topic, enum group group)
{
    if (group == GROUP_KIND)
        return (struct suspect){"+", topic.kind, topic.name, SCALE_KIND};
    return (struct suspect){topic.kind == ITEM_DISCOVERY ? "" : topic.device, ITEM_STATUS, "", SCALE_DEVICE};
}

/* NULL until enough of its topics have failed. */
static struct breaker *failing_group(const struct breakers *breakers, struct suspect topic, enum group group)
{
    struct breaker *breaker = table_find(breakers, group_of(topic, group));
    return breaker && breaker->count >= TOPICS_OF_A_GROUP ? breaker : NULL;
}

static bool has_failed(const struct breaker *breaker)
{
    return breaker && breaker->standing >= STANDING_FAILED;
}

static bool is_hung_up_on(const struct breaker *breaker)
{
    return has_failed(breaker) && breaker->outcome == OUTCOME_HUNG_UP;
}

/* Trying it again costs a connection, or a place in flight for ten seconds. */
static bool is_costly(const struct breaker *breaker)
{
    return has_failed(breaker) && breaker->outcome >= OUTCOME_IGNORED;
}

/* After a hang-up, the next connection carries the least suspect first. The more topics of its device and of
 * its kind have been hung up on, the later a topic goes, and one that has failed itself goes last. While the
 * broker has taken nothing, the line moves quickly, so that every topic is tried. */
static int64_t wait_in_line_us(const struct breakers *breakers, struct suspect suspect,
                               const struct breaker *topic)
{
    unsigned strikes = 0;
    bool witnessed = false;
    for (enum group i = 0; i < GROUPS; i++) {
        const struct breaker *group = table_find(breakers, group_of(suspect, i));
        strikes += is_hung_up_on(group) ? group->count + (i == GROUP_DEVICE ? DEVICE_HANDICAP : 0) : 0;
        witnessed |= is_hung_up_on(group) && breakers->accepted_us > group->since_us;
    }
    const int64_t wait_us = witnessed ? doubled(SECONDS(0.5), strikes, LONGEST_WAIT_IN_LINE_US)
                                      : earlier(strikes * SECONDS(0.25), SECONDS(4));
    return is_hung_up_on(topic) ? later(wait_us + SECONDS(1), LONGEST_BRIEF_PAUSE_US) : wait_us;
}

/* Where each try is costly, a group's failed topics share one pause. When it ends, the topic that
 * was tried longest ago comes first by a moment, so they take turns. */
static int64_t turn_in_group_us(const struct breaker *group, const struct breaker *topic)
{
    const double recency = (double)later(topic->failed_us - group->since_us, 0) /
                           (double)(group->failed_us - group->since_us + 1);
    return group->ready_us > 0 ? group->ready_us + SECONDS(10 * recency) : 0;
}

int64_t breakers_ready_us(const struct breakers *breakers, struct suspect suspect)
{
    const struct breaker *topic = table_find(breakers, suspect);
    const int64_t wait_us = wait_in_line_us(breakers, suspect, topic);
    int64_t ready_us = later(topic ? topic->ready_us : 0, wait_us > 0 ? breakers->line_us + wait_us : 0);
    for (enum group i = 0; i < GROUPS && has_failed(topic); i++) {
        const struct breaker *group = failing_group(breakers, suspect, i);
        ready_us = later(
            ready_us, is_costly(group) && suspect.kind != ITEM_GREETING ? turn_in_group_us(group, topic) : 0);
    }
    /* A platform makes a device from its greeting, and from data it would make one of the wrong type. The
     * wait ends when the greeting is not tried again, as for a device that has left the configuration. */
    const struct breaker *greeting =
        table_find(breakers, (struct suspect){suspect.device, ITEM_GREETING, "", SCALE_TOPIC});
    if (greeting && greeting != topic && greeting->ready_us > 0)
        ready_us =
            later(ready_us, earlier(greeting->ready_us, CLOCK_NEVER - PATIENCE_US) + LONGEST_WAIT_IN_LINE_US);
    return ready_us;
}

bool breakers_start(struct breakers *breakers, struct suspect suspect)
{
    struct breaker *topic =
        suspect.kind == ITEM_GREETING ? table_find_or_add(breakers, suspect) : table_find(breakers, suspect);
    if (has_failed(topic) || suspect.kind == ITEM_GREETING)
        topic->ready_us = CLOCK_NEVER;
    return (topic && topic->count > 0) || wait_in_line_us(breakers, suspect, topic) > 0;
}

/* Of all suspects, or of those in one topic's groups. */
static void cut_pauses(struct breakers *breakers, const struct suspect *topic, enum group group)
{
    for (size_t i = 0; i < breakers->count; i++) {
        struct breaker *each = breakers->items[i];
        if (each->ready_us != CLOCK_NEVER &&
            (!topic || suspect_compare(group_of(each->suspect, group), group_of(*topic, group)) == 0))
            each->ready_us = 0;
    }
    breakers->pauses_cut = true;
}

void breakers_cut_pauses(struct breakers *breakers)
{
    cut_pauses(breakers, NULL, GROUPS);
}

/* The broker had taken nothing since this topic first failed, and now takes it. So the fault was its own, and
 * what has failed meanwhile says nothing against any device or kind. */
static void forgive_since(struct breakers *breakers, int64_t since_us)
{
    for (size_t i = breakers->count; i-- > 0;) {
        struct breaker *each = breakers->items[i];
        if (each->suspect.scale != SCALE_TOPIC && each->since_us >= since_us)
            table_discard(breakers, each);
    }
    breakers_cut_pauses(breakers);
}

static enum news take_delivery(struct breakers *breakers, struct suspect suspect, int64_t now_us)
{
    /* A broker may allow subscriptions and nothing else. */
    if (suspect.kind != ITEM_REQUEST)
        breakers->accepted_us = now_us;
    struct breaker *topic = table_find(breakers, suspect);
    if (has_failed(topic) && topic->failed_us - topic->since_us > LONGEST_BRIEF_PAUSE_US &&
        topic->accepted_us <= topic->since_us && suspect.kind != ITEM_REQUEST)
        forgive_since(breakers, topic->accepted_us);
    for (enum group i = 0; i < GROUPS; i++) {
        struct breaker *group = table_find(breakers, group_of(suspect, i));
        /* A platform may take every greeting, and still none of that device's data. */
        if (i == GROUP_DEVICE && suspect.kind == ITEM_GREETING && !has_failed(topic))
            continue;
        breakers->pauses_cut |= has_failed(group);
        /* What was refused is taken now, so the rule behind the others' trouble has probably changed too. */
        if (has_failed(group) && has_failed(topic))
            cut_pauses(breakers, &suspect, i);
        if (group)
            table_discard(breakers, group);
    }
    if (!topic)
        return NEWS_NONE;
    if (!has_failed(topic) && topic->ready_us == 0 && topic->count > 1) {
        topic->count--;
        return NEWS_NONE;
    }
    const bool named = topic->named;
    const bool has_ended = has_failed(topic);
    breakers->pauses_cut |= topic->ready_us != 0;
    breakers->failing -= has_failed(topic) && suspect.kind != ITEM_REQUEST;
    table_discard(breakers, topic);
    return (suspect.kind == ITEM_REQUEST ? named : has_ended && breakers->failing == 0) ? NEWS_MENDED
                                                                                        : NEWS_NONE;
}

/* `sure` when its group is set aside, so that it need not fail for long itself. */
static void judge(const struct breakers *breakers, struct breaker *breaker, bool sure, int64_t now_us)
{
    const struct pace *pace = &paces[breaker->outcome];
    const int64_t age_us = now_us - breaker->since_us;
    const bool guilty =
        sure || pace->verdict_us == 0 ||
        (has_failed(breaker) && breakers->accepted_us > breaker->since_us && age_us >= pace->verdict_us);
    /* A subscription that stays refused would cost a metered link as much as its data. */
    const int64_t most_us =
        breaker->suspect.kind == ITEM_REQUEST ? later(pace->most_us, SECONDS(1800)) : pace->most_us;
    breaker->standing = guilty || age_us > PATIENCE_US ? STANDING_SET_ASIDE : STANDING_FAILED;
    breaker->failed_us = now_us;
    breaker->accepted_us = breakers->accepted_us;
    breaker->ready_us = now_us + (guilty ? earlier(later(age_us * pace->growth, pace->least_us), most_us)
                                         : earlier(later(age_us, pace->brief_us), LONGEST_BRIEF_PAUSE_US));
}

static void judge_with_groups(struct breakers *breakers, struct breaker *topic, int64_t now_us)
{
    bool sure = false;
    for (enum group i = 0; i < GROUPS; i++) {
        struct breaker *group = table_find(breakers, group_of(topic->suspect, i));
        if (!group)
            continue;
        group->outcome = topic->outcome;
        group->failed_us = now_us;
        free(group->reason);
        group->reason = memory_string(topic->reason);
        if (group->count < TOPICS_OF_A_GROUP)
            continue;
        judge(breakers, group, false, now_us);
        sure |= group->standing == STANDING_SET_ASIDE && breakers->accepted_us > group->since_us;
    }
    judge(breakers, topic, sure, now_us);
    breakers->line_us = topic->outcome == OUTCOME_HUNG_UP ? 0 : breakers->line_us;
}

static void count_against_groups(struct breakers *breakers, const struct delivery_attempt *attempt)
{
    const struct suspect topic = attempt->suspect;
    /* A topic of a device that fails already is no evidence against its kind. */
    const bool counts[GROUPS] = {[GROUP_DEVICE] = topic.kind != ITEM_DISCOVERY,
                                 [GROUP_KIND] = breakers_device_standing(breakers, topic) == STANDING_CLEAR};
    for (enum group i = 0; i < GROUPS && topic.device[0]; i++) {
        if (!counts[i])
            continue;
        struct breaker *group = table_find_or_add(breakers, group_of(topic, i));
        group->since_us = group->count > 0 ? group->since_us : attempt->started_us;
        group->standing = group->count > 0 ? group->standing : STANDING_FAILED;
        /* Nothing else of a device goes before its greeting, so that stands for all its topics. */
        group->count += i == GROUP_DEVICE && topic.kind == ITEM_GREETING ? TOPICS_OF_A_GROUP : 1;
    }
}

static enum news take_failure(struct breakers *breakers, const struct delivery_attempt *attempt,
                              int64_t now_us)
{
    const struct suspect suspect = attempt->suspect;
    struct breaker *topic = table_find_or_add(breakers, suspect);
    /* Messages that were on their way together count as one try. */
    if (attempt->started_us < topic->failed_us)
        return NEWS_NONE;
    const enum suspect_standing before = topic->standing;
    if (before < STANDING_FAILED) {
        topic->since_us = attempt->started_us;
        breakers->failing += suspect.kind != ITEM_REQUEST;
        count_against_groups(breakers, attempt);
    }
    topic->count = 0;
    topic->outcome = attempt->outcome;
    free(topic->reason);
    topic->reason = memory_string(attempt->reason);
    judge_with_groups(breakers, topic, now_us);
    breakers->last_refused = attempt->outcome == OUTCOME_REFUSED ? topic : breakers->last_refused;
    breakers->wants_witness |= before >= STANDING_FAILED && breakers->accepted_us <= topic->since_us &&
                               attempt->outcome != OUTCOME_HUNG_UP;

    struct breaker *device = failing_group(breakers, suspect, GROUP_DEVICE);
    if (device && device->standing == STANDING_SET_ASIDE) {
        const bool is_news = !device->named && before != STANDING_SET_ASIDE;
        device->named |= is_news;
        topic->named |= is_news;
        return is_news ? NEWS_DEVICE_SET_ASIDE : NEWS_NONE;
    }
    const bool is_news =
        !topic->named && (breakers->failing <= MOST_NAMED_AT_ONCE || suspect.kind == ITEM_REQUEST ||
                          is_hung_up_on(topic) || topic->standing == STANDING_SET_ASIDE);
    topic->named |= is_news;
    return is_news ? NEWS_TOPIC_FAILS : NEWS_NONE;
}

enum news breakers_end(struct breakers *breakers, const struct delivery_attempt *attempt, int64_t now_us)
{
    if (breakers->count > MOST_BREAKERS)
        breakers_free(breakers);
    if (attempt->outcome == OUTCOME_DELIVERED)
        return take_delivery(breakers, attempt->suspect, now_us);
    if (attempt->outcome >= OUTCOME_REFUSED)
        return take_failure(breakers, attempt, now_us);
    struct breaker *topic = attempt->outcome == OUTCOME_SUSPECTED
                                ? table_find_or_add(breakers, attempt->suspect)
                                : table_find(breakers, attempt->suspect);
    if (topic && attempt->outcome == OUTCOME_SUSPECTED) {
        topic->standing = has_failed(topic) ? topic->standing : STANDING_DOUBTED;
        topic->count += topic->count < MOST_DOUBTS;
    }
    if (topic && topic->ready_us == CLOCK_NEVER) {
        topic->ready_us = 0;
        breakers->pauses_cut = true;
    }
    return NEWS_NONE;
}

bool breakers_just_refused(const struct breakers *breakers, int64_t now_us)
{
    const struct breaker *topic = breakers->last_refused;
    return topic && topic->outcome == OUTCOME_REFUSED && now_us - topic->failed_us < US_PER_SECOND;
}

void breakers_note_hang_up(struct breakers *breakers, int64_t now_us)
{
    if (!breakers_just_refused(breakers, now_us))
        return;
    breakers->last_refused->outcome = OUTCOME_HUNG_UP;
    judge_with_groups(breakers, breakers->last_refused, now_us);
}

/* Only a hang-up that someone was blamed for starts the line anew. On a link that breaks every few seconds,
 * those at its end would otherwise never go. */
void breakers_note_connection(struct breakers *breakers, int64_t now_us)
{
    breakers->line_us = breakers->line_us ? breakers->line_us : now_us;
}

enum suspect_standing breakers_standing(const struct breakers *breakers, struct suspect suspect)
{
    const struct breaker *topic = table_find(breakers, suspect);
    return topic ? topic->standing : STANDING_CLEAR;
}

const char *breakers_set_aside_for(const struct breakers *breakers, struct suspect suspect)
{
    const struct breaker *suspects[] = {table_find(breakers, suspect),
                                        table_find(breakers, group_of(suspect, GROUP_DEVICE)),
                                        failing_group(breakers, suspect, GROUP_KIND)};
    for (size_t i = 0; i < COUNT_OF(suspects); i++) {
        /* Where tries are costly a verdict takes a minute, for which the other records should not wait. */
        if (is_costly(suspects[i]) && breakers->accepted_us > suspects[i]->since_us)
            return suspects[i]->reason;
        if (suspects[i] && suspects[i]->standing == STANDING_SET_ASIDE &&
            suspects[i]->suspect.scale != SCALE_KIND)
            return suspects[i]->reason;
    }
    return NULL;
}

bool breakers_hang_up_on_requests(const struct breakers *breakers, int64_t now_us)
{
    bool found = false;
    /* The gateway's own suspects are sorted first. */
    for (size_t i = table_place(breakers, (struct suspect){"", ITEM_REQUEST, "", SCALE_TOPIC});
         i < breakers->count && !breakers->items[i]->suspect.device[0]; i++)
        found |= is_hung_up_on(breakers->items[i]) && breakers->items[i]->ready_us > now_us;
    return found;
}

enum suspect_standing breakers_device_standing(const struct breakers *breakers, struct suspect suspect)
{
    return breakers_standing(breakers, group_of(suspect, GROUP_DEVICE));
}

bool breakers_blame_group(const struct breakers *breakers, struct suspect suspect)
{
    return is_hung_up_on(table_find(breakers, group_of(suspect, GROUP_DEVICE))) ||
           failing_group(breakers, suspect, GROUP_DEVICE) || failing_group(breakers, suspect, GROUP_KIND);
}
