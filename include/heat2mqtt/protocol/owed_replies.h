/* Keeps a late reply from being taken for the answer to another request.
 *
 * Where replies do not name their request, two of one function and size look alike. A device answers in
 * order, so a reply proves that nothing is still to come for the requests before the oldest one that it
 * could belong to. When owed_confuses says so, first make an exchange of another shape. */
#pragma once

#include "heat2mqtt/protocol/exchange.h"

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
