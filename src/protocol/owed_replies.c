/* Tracks requests that may still be answered, so that a late reply is not taken for another. */
#include "heat2mqtt/protocol/owed_replies.h"

#include "heat2mqtt/protocol/attempt.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"

#include <string.h>

/* No device that is silent queues more copies of one request. */
#define MAX_MISSES 4
/* Nor does one that answers lag by more requests. */
#define MAX_COPIES 16
/* Stands for the answer to someone else's request. */
#define UNLIKE_ANY 1
#define ANY_FUNCTION 0

struct owed_reply owed_describe(const uint8_t *request, size_t request_size, uint8_t function,
                                size_t reply_size)
{
    return (struct owed_reply){.question = bytes_hash(BYTES_HASH_START, request, request_size),
                               .size = (uint16_t)reply_size,
                               .function = function,
                               .count = 1,
                               .is_bare = request_size == 1};
}

static bool have_one_shape(const struct owed_reply *first, const struct owed_reply *second)
{
    return (first->function == second->function || first->function == ANY_FUNCTION) &&
           (first->size == second->size || first->size == 0 || second->size == 0);
}

/* A request whose last attempt got nothing may be one that the device answers both late and with the wrong
 * count, so its reply can have any size. */
static bool look_alike(const struct owed_reply *first, const struct owed_reply *second)
{
    return have_one_shape(first, second) || (first->misses > 0 && first->function == second->function);
}

/* A request without arguments, such as "who are you?", is the only one with its function. */
static bool asks_another_question(const struct owed_reply *owed, const struct owed_reply *request)
{
    return owed->function == ANY_FUNCTION ? !request->is_bare : owed->question != request->question;
}

static bool is_no_retry_of(const struct owed_reply *owed, const struct owed_reply *request)
{
    return asks_another_question(owed, request) || (owed->outdated && owed->function != ANY_FUNCTION);
}

static bool confuses(const struct owed_reply *owed, const struct owed_reply *request)
{
    return look_alike(owed, request) && is_no_retry_of(owed, request);
}

static void drop_oldest(struct owed_replies *owed, size_t count)
{
    owed->count -= count;
    memmove(owed->owed, owed->owed + count, owed->count * sizeof *owed->owed);
}

/* owed->count when there is none. */
static size_t oldest_alike(const struct owed_replies *owed, const struct owed_reply *reply)
{
    size_t index = 0;
    while (index < owed->count && !look_alike(&owed->owed[index], reply))
        index++;
    return index;
}

static bool confuses_from(const struct owed_replies *owed, size_t first, const struct owed_reply *request)
{
    for (size_t i = first; i < owed->count; i++) {
        if (confuses(&owed->owed[i], request))
            return true;
    }
    return false;
}

void owed_expire(struct owed_replies *owed)
{
    while (owed->count > 0 && owed->owed[0].expires_us < clock_now_us())
        drop_oldest(owed, 1);
}

bool owed_confuses(const struct owed_replies *owed, const struct owed_reply *request)
{
    return confuses_from(owed, 0, request);
}

bool owed_is_cleared_by(const struct owed_replies *owed, const struct owed_reply *request,
                        const struct owed_reply *fence)
{
    size_t first_left = oldest_alike(owed, fence);
    first_left += first_left < owed->count && owed->owed[first_left].function == ANY_FUNCTION;
    return !look_alike(fence, request) && !confuses_from(owed, first_left, request);
}

bool owed_expects_other(const struct owed_replies *owed, const struct owed_reply *request)
{
    for (const struct owed_reply *other = owed->owed; other < owed->owed + owed->count; other++) {
        if (have_one_shape(other, request) && (other->answer == 0 || other->answer == request->answer))
            return false;
    }
    return true;
}

static uint8_t add_copies(uint8_t count, uint8_t more)
{
    return (uint8_t)(count + more < MAX_COPIES ? count + more : MAX_COPIES);
}

static struct owed_reply *add_newest(struct owed_replies *owed, const struct owed_reply *request)
{
    if (owed->count == OWED_REPLIES_MAX) {
        /* The two oldest become one of any shape, so that neither is forgotten. */
        const uint8_t count = add_copies(owed->owed[0].count, owed->owed[1].count);
        drop_oldest(owed, 1);
        owed->owed[0] = (struct owed_reply){.expires_us = owed->owed[0].expires_us, .count = count};
    }
    owed->owed[owed->count] = *request;
    return &owed->owed[owed->count++];
}

static bool has_inherited(const struct owed_replies *owed)
{
    for (size_t i = 0; i < owed->count; i++) {
        if (owed->owed[i].function == ANY_FUNCTION)
            return true;
    }
    return false;
}

void owed_inherit(struct owed_replies *owed, int64_t opened_us)
{
    if (!has_inherited(owed))
        add_newest(owed, &(struct owed_reply){.answer = UNLIKE_ANY,
                                              .expires_us = opened_us + LATE_REPLY_HORIZON_US,
                                              .count = 1});
}

void owed_renew(struct owed_replies *owed, int64_t opened_us)
{
    for (size_t i = 0; i < owed->count; i++)
        owed->owed[i].expires_us = opened_us + LATE_REPLY_HORIZON_US;
}

void owed_sent(struct owed_replies *owed, const struct owed_reply *request, bool got_reply)
{
    struct owed_reply *newest = owed->count > 0 ? &owed->owed[owed->count - 1] : NULL;
    if (!newest || newest->question != request->question || newest->outdated != request->outdated) {
        newest = add_newest(owed, request);
        newest->answer = 0;
    } else if (got_reply || newest->misses < MAX_MISSES) {
        newest->count = add_copies(newest->count, 1);
    }
    if (got_reply)
        newest->misses = 0;
    else if (newest->misses < MAX_MISSES)
        newest->misses++;
    newest->expires_us = clock_now_us() + LATE_REPLY_HORIZON_US;
}

bool owed_heard(struct owed_replies *owed, const struct owed_reply *request, size_t reply_size)
{
    const struct owed_reply reply = {.function = request->function, .size = (uint16_t)reply_size};
    bool is_certain = true;
    for (size_t i = 0; i < owed->count; i++)
        is_certain &= !look_alike(&owed->owed[i], &reply) || !is_no_retry_of(&owed->owed[i], request);

    drop_oldest(owed, oldest_alike(owed, &reply));
    if (owed->count > 0 && --owed->owed[0].count == 0)
        drop_oldest(owed, 1);
    for (size_t i = 0; is_certain && i < owed->count; i++) {
        owed->owed[i].outdated = true;
        if (owed->owed[i].question == request->question)
            owed->owed[i].answer = request->answer;
    }
    return is_certain;
}

void owed_outdate(struct owed_replies *owed)
{
    for (size_t i = 0; i < owed->count; i++)
        owed->owed[i].outdated = true;
}
