/* Chooses which points become entities, and how prominent each is. */
#include "entities.h"

#include <math.h>
#include <string.h>
#include <strings.h>

#define MAIN_MAX 43 /* and the problem sensor */
#define SIDE_MAX 24
#define USUAL_MAX 200
#define OPTIONS_MAX 64

/* In the order in which points get one of the places. */
enum tier {
    TIER_MAIN_ENERGY, /* the energy dashboard needs these, however long the model is */
    TIER_MAIN_CONTROL,
    TIER_MAIN,
    TIER_DIAGNOSTIC,
    TIER_OPERATE_CONTROL,
    TIER_SERVICE_CONTROL,
    TIER_READING,
    TIER_SETUP_CONTROL,
    TIER_NONE, /* arrays, and the hundreds of settings that could only be looked at */
};

bool member_is(const cJSON *object, const char *key, const char *text)
{
    const char *member = member_text(object, key);
    return member && strcmp(member, text) == 0;
}

bool name_has_word(const cJSON *point, const char *const *words)
{
    for (const char *part = point->string; *part;) {
        const size_t length = strcspn(part, "_");
        for (const char *const *word = words; *word; word++) {
            if (strlen(*word) == length && strncmp(part, *word, length) == 0)
                return true;
        }
        part += length + (part[length] != '\0');
    }
    return false;
}

bool is_fault_flag(const cJSON *point)
{
    static const char *const faults[] = {"fault", "error", "alarm", "failure", NULL};
    return member_is(point, "type", "bool") && !member_is(point, "role", "setting") &&
           name_has_word(point, faults);
}

static enum level level_of(const cJSON *point)
{
    for (enum level level = LEVEL_OPERATE; level < LEVEL_CONSOLE; level++) {
        if (member_is(point, "level", level_names[level]))
            return level;
    }
    return LEVEL_CONSOLE;
}

/* Home Assistant takes "none" for no state and trims blanks; "unknown_" marks a code that has no name. */
static bool can_be_selected(const cJSON *point)
{
    const cJSON *options = cJSON_GetObjectItemCaseSensitive(point, "options");
    int count = 0;
    for (const cJSON *option = options ? options->child : NULL; option; option = option->next, count++) {
        const char *name = cJSON_GetStringValue(option);
        if (!name || !name[0] || name[0] == ' ' || name[strlen(name) - 1] == ' ' ||
            strcasecmp(name, "none") == 0 || strstr(name, "unknown_") == name)
            return false;
    }
    return count > 0 && count <= OPTIONS_MAX;
}

static enum platform platform_of(const cJSON *point, enum level allowed)
{
    const bool writable = level_of(point) <= allowed;
    if (member_is(point, "type", "bool"))
        return writable ? PLATFORM_SWITCH : PLATFORM_BINARY_SENSOR;
    if (member_is(point, "type", "enum"))
        return writable && can_be_selected(point) ? PLATFORM_SELECT : PLATFORM_SENSOR;
    const bool has_range = member_number(point, "min", -HUGE_VAL) < member_number(point, "max", HUGE_VAL);
    return writable && has_range && !member_text(point, "type") ? PLATFORM_NUMBER : PLATFORM_SENSOR;
}

static bool is_energy_total(const cJSON *point)
{
    const struct shown_unit shown = discovery_unit(point, PLATFORM_SENSOR);
    return shown.state_class && shown.device_class && strcmp(shown.device_class, "energy") == 0;
}

static enum tier tier_of(const cJSON *point, enum platform platform)
{
    const bool is_control = platform >= PLATFORM_NUMBER;
    if (member_is(point, "type", "array"))
        return TIER_NONE;
    if (member_is(point, "rank", "main"))
        return is_control ? TIER_MAIN_CONTROL : is_energy_total(point) ? TIER_MAIN_ENERGY : TIER_MAIN;
    if (member_is(point, "rank", "diagnostic"))
        return TIER_DIAGNOSTIC;
    if (!is_control)
        return member_is(point, "role", "setting") ? TIER_NONE : TIER_READING;
    const enum level level = level_of(point);
    return level == LEVEL_OPERATE   ? TIER_OPERATE_CONTROL
           : level == LEVEL_SERVICE ? TIER_SERVICE_CONTROL
                                    : TIER_SETUP_CONTROL;
}

struct places {
    unsigned main, side;
};

static enum prominence take_place(struct places *taken, enum tier tier)
{
    if (tier <= TIER_MAIN)
        return taken->main++ < MAIN_MAX ? PROMINENCE_MAIN : PROMINENCE_DISABLED;
    return tier <= TIER_OPERATE_CONTROL && taken->side++ < SIDE_MAX ? PROMINENCE_SIDE : PROMINENCE_DISABLED;
}

static enum entity_claim claim_of(const struct discovery *discovery, const cJSON *point)
{
    struct buffer key_end = {0};
    buffer_format(&key_end, "-point-%s\n", point->string);
    const bool announced = strstr(discovery->announced, key_end.data) != NULL;
    buffer_free(&key_end);
    return announced ? CLAIM_ANNOUNCED : is_fault_flag(point) ? CLAIM_FAULT : CLAIM_NONE;
}

void discovery_choose_entities(struct discovery *discovery)
{
    const cJSON *points = cJSON_GetObjectItemCaseSensitive(discovery->meta, "points");
    struct places taken = {0};
    discovery->count = 0;
    for (enum tier tier = TIER_MAIN_ENERGY; points && tier < TIER_NONE; tier++) {
        for (const cJSON *point = points->child; point && discovery->count < ENTITIES_MAX;
             point = point->next) {
            const enum platform platform = platform_of(point, discovery->level);
            if (tier_of(point, platform) != tier)
                continue;
            const enum prominence prominence = take_place(&taken, tier);
            const enum entity_claim claim =
                prominence == PROMINENCE_DISABLED ? claim_of(discovery, point) : CLAIM_PROMINENT;
            if (claim != CLAIM_NONE || discovery->count < USUAL_MAX)
                discovery->entities[discovery->count++] = (struct entity){point, platform, prominence, claim};
        }
    }
}

void discovery_trim(struct discovery *discovery, size_t count)
{
    for (size_t i = count; i < discovery->count; i++) {
        if (discovery->entities[i].claim != CLAIM_NONE)
            discovery->entities[count++] = discovery->entities[i];
    }
    discovery->count = count;
}

/* By insertion, which keeps the order of equals. */
void discovery_sort_by_claim(struct discovery *discovery)
{
    struct entity *entities = discovery->entities;
    for (size_t i = 1; i < discovery->count; i++) {
        const struct entity entity = entities[i];
        size_t place = i;
        for (; place > 0 && entities[place - 1].claim > entity.claim; place--)
            entities[place] = entities[place - 1];
        entities[place] = entity;
    }
}
