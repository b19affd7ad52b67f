/* What every part of one destination's delivery may use. */
#pragma once

#include "../formats/format.h"
#include "turn.h"

#include "heat2mqtt/store/queue.h"

struct scope {
    const char *name; /* the destination's */
    struct format_context context;
    const struct format *format;
    struct store *store;
    struct turn *turn;
};

/* Encodes `item` with a payload of the caller's, which the messages outlive. */
void scope_encode_copy(const struct scope *scope, const struct item *item, const struct buffer *payload,
                       struct messages *out);
