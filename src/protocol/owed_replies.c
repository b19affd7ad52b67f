#include "heat2mqtt/protocol/backlog.h"

#include "attempt.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"

#include <string.h>

/* No device queues more copies of one request. */
#define MAX_COPIES 4

struct owed_reply backlog_describe(const uint8_t *request, size_t request_size, uint8_t function,
                                   size_t reply_size)
{
    return (struct owed_reply){.question = bytes_hash(BYTES_HASH_START, request, request_size),
                               .size = (uint16_t)reply_size,
                               .function = function,
                               .count = 1};
}

static bool look_alike(const struct owed_reply *first, const struct owed_reply *second)
{
    return first->function == second->function &&
           (first->size == second->size || first->size == 0 || second->size == 0);
}

static bool confuses(const struct owed_reply *owed, const struct owed_reply *request)
{
    return look_alike(owed, request) && (owed->question != request->question || owed->outdated);
}

static void drop_oldest(struct backlog *backlog, size_t count)
{
    backlog->count -= count;
    memmove(backlog->owed, backlog->owed + count, backlog->count * sizeof *backlog->owed);
}

/* backlog->count when there is none. */
static size_t oldest_alike(const struct backlog *backlog, const struct owed_reply *reply)
{
    size_t index = 0;
    while (index < backlog->count && !look_alike(&backlog->owed[index], reply))
        index++;
    return index;
}

static bool confuses_from(const struct backlog *backlog, size_t first, const struct owed_reply *request)
{
    for (size_t i = first; i < backlog->count; i++) {
        if (confuses(&backlog->owed[i], request))
            return true;
    }
    return false;
}

void backlog_expire(struct backlog *backlog)
{
    while (backlog->count > 0 && backlog->owed[0].expires_us < clock_now_us())
        drop_oldest(backlog, 1);
}

bool backlog_confuses(const struct backlog *backlog, const struct owed_reply *request)
{
    return confuses_from(backlog, 0, request);
}

bool backlog_is_cleared_by(const struct backlog *backlog, const struct owed_reply *request,
                           const struct owed_reply *fence)
{
    return !look_alike(fence, request) && !confuses_from(backlog, oldest_alike(backlog, fence), request);
}

void backlog_sent(struct backlog *backlog, const struct owed_reply *request)
{
    struct owed_reply *newest = backlog->count > 0 ? &backlog->owed[backlog->count - 1] : NULL;
    if (newest && newest->question == request->question) {
        if (newest->count < MAX_COPIES)
            newest->count++;
    } else {
        if (backlog->count == BACKLOG_SIZE)
            drop_oldest(backlog, 1);
        newest = &backlog->owed[backlog->count++];
        *newest = *request;
    }
    newest->expires_us = clock_now_us() + LATE_REPLY_HORIZON_US;
}

bool backlog_heard(struct backlog *backlog, const struct owed_reply *request, size_t reply_size)
{
    const struct owed_reply reply = {.function = request->function, .size = (uint16_t)reply_size};
    bool is_certain = true;
    for (size_t i = 0; i < backlog->count; i++)
        is_certain &=
            !look_alike(&backlog->owed[i], &reply) || backlog->owed[i].question == request->question;

    drop_oldest(backlog, oldest_alike(backlog, &reply));
    if (backlog->count > 0 && --backlog->owed[0].count == 0)
        drop_oldest(backlog, 1);
    if (is_certain)
        backlog_outdate(backlog);
    return is_certain;
}

void backlog_outdate(struct backlog *backlog)
{
    for (size_t i = 0; i < backlog->count; i++)
        backlog->owed[i].outdated = true;
}
