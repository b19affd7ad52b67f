/* Keeps a late reply from being taken for the answer to another request.
 *
 * Where replies do not name their request, two of one function and size look alike. A device answers in
 * order, so a reply proves that nothing is still to come for the requests before the oldest one that it
 * could belong to. When owed_confuses says so, first make an exchange of another shape. */
#pragma once

#include "heat2mqtt/protocol/exchange.h"

#define OWED_REPLIES_MAX 8

/* A request that got no answer and still may. */
struct owed_reply {
    uint64_t question; /* a hash of the request */
    uint64_t answer;   /* a hash of what a copy of the request is known to have got; or 0 */
    int64_t expires_us;
    uint16_t size;    /* of the reply; 0 when unknown */
    uint8_t function; /* the reply repeats it; 0 for whatever was asked before the line was opened */
    uint8_t count;    /* how often the request was sent */
    uint8_t misses;   /* how often in a row nothing came */
    bool is_bare;     /* the request is its function code alone */
    bool outdated;    /* asking again is a new question, not a retry */
};

/* Oldest first. */
struct owed_replies {
    struct owed_reply owed[OWED_REPLIES_MAX];
    size_t count;
};

/* `reply_size` is 0 when unknown. */
struct owed_reply owed_describe(const uint8_t *request, size_t request_size, uint8_t function,
                                size_t reply_size);

/* Forgets what is too old to be answered. Call it before the questions below. */
void owed_expire(struct owed_replies *owed);
/* Whether a reply still owed to another question would pass for the reply to this one. */
bool owed_confuses(const struct owed_replies *owed, const struct owed_reply *request);
/* Whether a reply to `fence` would prove that none such is left. */
bool owed_is_cleared_by(const struct owed_replies *owed, const struct owed_reply *request,
                        const struct owed_reply *fence);

/* Whether each reply owed that would pass for this one is known to differ from `request->answer`. */
bool owed_expects_other(const struct owed_replies *owed, const struct owed_reply *request);

/* Whoever had the line before may have left a question of any shape. */
void owed_inherit(struct owed_replies *owed, int64_t opened_us);
/* A converter or modem may keep a reply for its next connection, however long that takes. */
void owed_renew(struct owed_replies *owed, int64_t opened_us);
/* `got_reply`: one came, to whichever request. */
void owed_sent(struct owed_replies *owed, const struct owed_reply *request, bool got_reply);
/* Takes note of a reply that fits `request`; its size is 0 when it tells only the function, as an exception
 * does. Returns whether it can only be a fresh answer to that question. */
bool owed_heard(struct owed_replies *owed, const struct owed_reply *request, size_t reply_size);
/* After a write, replies still owed show the past. */
void owed_outdate(struct owed_replies *owed);
