/* A device's entities, made from its `meta`: which there are, their units, and the message that lists them.
 */
#pragma once

#include "../format.h"

#include <cjson/cJSON.h>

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

/* Who keeps a place when there is not room for all, the safest first. */
enum entity_claim {
    CLAIM_PROMINENT,
    CLAIM_ANNOUNCED, /* a user may have built on it */
    CLAIM_FAULT,
    CLAIM_NONE,
};

struct entity {
    const cJSON *point; /* a member of meta's `points` */
    enum platform platform;
    enum prominence prominence;
    enum entity_claim claim;
};

#define ENTITIES_MAX 300

struct discovery {
    const struct format_context *context;
    const char *device;
    const cJSON *meta;
    const char *announced;                /* the keys that were sent before, as discovery_keys gives them */
    enum level level;                     /* what a control can do on this destination */
    struct entity entities[ENTITIES_MAX]; /* the most wanted first */
    size_t count;
};

void discovery_choose_entities(struct discovery *discovery);
/* Of the entities after the first `count`, keeps only those with a claim. */
void discovery_trim(struct discovery *discovery, size_t count);
void discovery_sort_by_claim(struct discovery *discovery);
/* Appends each component's key and a line feed. A key is its platform, '-', and a name. */
void discovery_keys(const struct discovery *discovery, struct buffer *out);
/* `removed` holds such lines, for components that are to go. */
void discovery_message(const struct discovery *discovery, const char *removed, struct buffer *out);

struct shown_unit {
    const char *unit, *device_class, *state_class; /* each may be NULL */
    double factor;                                 /* from our unit */
    int precision;                                 /* decimals to display; -1 leaves it open */
};

struct shown_unit discovery_unit(const cJSON *point, enum platform platform);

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
bool is_fault_flag(const cJSON *point);
