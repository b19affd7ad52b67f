/* What every part of one destination's delivery may use. */
#pragma once

#include "../../formats/format.h"
#include "device_table.h"
#include "turn.h"

#include "heat2mqtt/store/queue.h"

struct delivery_scope {
    const char *name; /* the destination's */
    struct format_context context;
    const struct format *format;
    const struct device_table *devices;
    struct store *store;
    struct turn *turn;
};

/* Appends the item's payload with only the points that are wanted; false when it goes as it is. */
bool scope_select(const struct delivery_scope *scope, const struct item *item, struct buffer *out);
/* The item's payload must outlive the messages. */
void scope_encode(const struct delivery_scope *scope, const struct item *item, struct messages *out);
/* Encodes `item` with a payload of the caller's, which the messages outlive. */
void scope_encode_copy(const struct delivery_scope *scope, const struct item *item,
                       const struct buffer *payload, struct messages *out);
