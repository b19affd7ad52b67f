/* Spreads the members of one JSON object over as many messages as the limits ask for. */
#pragma once

#include "../link/message.h"

struct splitter {
    struct messages *out;
    const char *topic;
    size_t limit;
    unsigned max_keys;       /* 0 for no limit */
    const char *head, *tail; /* what stands before and after the members in each message */
    struct buffer body;
    unsigned keys;
};

/* `member` is "key":value. One that is too large by itself gets a message of its own. */
void splitter_add(struct splitter *splitter, const struct buffer *member);
/* Ends the last message. Without members there is none. */
void splitter_finish(struct splitter *splitter);
