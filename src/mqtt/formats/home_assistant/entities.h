/* Home Assistant's MQTT discovery in its device form, made from a device's `meta`. Its parts:
 *   home_assistant.c          what to send, given what the broker was sent before
 *   home_assistant_choice.c   which points become entities, and how prominent
 *   home_assistant_message.c  the message and its templates
 *   home_assistant_units.c    our units as its units and classes */
#pragma once

#include "format.h"

#include <cjson/cJSON.h>

struct destination;
struct job;
struct roster_device;

/* Starts the job that brings a device's discovery up to date, if anything is to be sent or cleared. */
void home_assistant_start(struct destination *destination, const struct roster_device *device,
                          struct job job);
/* `announced` is that job's payload. */
void home_assistant_delivered(struct destination *destination, const char *device, const char *announced);
void home_assistant_subscribe(const struct format_context *context, struct messages *filters);
bool home_assistant_is_birth(const struct format_context *context, const struct incoming *incoming);

enum platform {
    PLATFORM_SENSOR,
    PLATFORM_BINARY_SENSOR,
    PLATFORM_NUMBER,
    PLATFORM_SELECT,
    PLATFORM_SWITCH,
};

enum prominence {
    PROMINENCE_MAIN,
    PROMINENCE_SIDE, /* enabled, among the diagnostics or the configuration */
    PROMINENCE_DISABLED,
};

struct entity {
    const cJSON *point; /* a member of meta's `points` */
    enum platform platform;
    enum prominence prominence;
};

#define ENTITIES_MAX 200

struct discovery {
    const struct format_context *context;
    const char *device;
    const cJSON *meta;
    enum level level;                     /* what a control can do on this destination */
    struct entity entities[ENTITIES_MAX]; /* the most wanted first */
    size_t count;
};

void discovery_choose_entities(struct discovery *discovery);
/* Appends each component's key and a line feed. A key is its platform, '-', and a name. */
void discovery_keys(const struct discovery *discovery, struct buffer *out);
/* `removed` holds such lines, for components that are to go. */
void discovery_message(const struct discovery *discovery, const char *removed, struct buffer *out);

struct shown_unit {
    const char *unit, *device_class, *state_class; /* each may be NULL */
    double factor;                                 /* from our unit */
    int precision;                                 /* decimals to display; -1 leaves it open */
};

struct shown_unit discovery_unit(const cJSON *point);

/* NULL when the member is missing or is not text. */
static inline const char *member_text(const cJSON *object, const char *key)
{
    return cJSON_GetStringValue(cJSON_GetObjectItemCaseSensitive(object, key));
}

static inline double member_number(const cJSON *object, const char *key, double otherwise)
{
    const cJSON *member = cJSON_GetObjectItemCaseSensitive(object, key);
    return cJSON_IsNumber(member) ? member->valuedouble : otherwise;
}

bool member_is(const cJSON *object, const char *key, const char *text);
/* Whether one of `words`, a NULL-terminated list, is a part of the point's name between underscores. */
bool name_has_word(const cJSON *point, const char *const *words);
