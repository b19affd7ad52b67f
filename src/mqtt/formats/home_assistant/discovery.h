/* Home Assistant's MQTT discovery in its device form, beside the native topics. */
#pragma once

#include "../format.h"

/* Home Assistant keeps a component until it is told to remove it, so the caller keeps a note of what it was
 * sent of each device: the topic on one line, then a component's key on each. */
struct discovery_update {
    const char *device;
    const char *meta; /* NULL for a device that has left, or where discovery is off */
    const char *old_note;

    struct messages messages;
    struct buffer interim_note; /* until they are acknowledged; empty when the old one holds */
    struct buffer note;         /* from then on */
};

/* Fills in the messages that bring a device's discovery up to date, which may be none, and the notes. */
void home_assistant_update(const struct format_context *context, struct discovery_update *update);
void home_assistant_subscribe(const struct format_context *context, struct messages *filters);
/* The filter that fits the discovery topics of this gateway. */
void home_assistant_add_filter(const struct format_context *context, struct messages *filters);
bool home_assistant_is_birth(const struct format_context *context, const struct incoming *incoming);
