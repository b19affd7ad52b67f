/* Which of the points of one name a unit has at present. */
#include "meter_private.h"

#include "heat2mqtt/model/namesakes.h"
#include "heat2mqtt/util/bytes.h"

/* The meter's last word on each point, and perhaps a newer one on a single point. */
struct last_words {
    const struct meter *meter;
    size_t index;
    const uint8_t *newer;
};

static const uint8_t *last_word(const void *context, size_t index)
{
    const struct last_words *words = context;
    const struct meter *meter = words->meter;
    if (words->newer && index == words->index)
        return words->newer;
    return meter->states[index] & POINT_WAS_READ ? meter->raw + meter->model->points.items[index].slot : NULL;
}

struct choice meter_choice(const struct meter *meter, const struct point *point)
{
    return namesake_choose(&meter->model->points, point, last_word, &(struct last_words){.meter = meter});
}

const struct point *meter_find_point(const struct meter *meter, const char *name)
{
    const struct point *point = points_find(&meter->model->points, name);
    return point ? meter_choice(meter, point).point : NULL;
}

static bool is_first_namesake(const struct point_list *points, const struct point *point)
{
    return point->has_namesakes && namesake_first(points, point) == point;
}

uint64_t meter_choices_key(const struct meter *meter)
{
    const struct point_list *points = &meter->model->points;
    uint64_t key = 0;
    for (size_t i = 0; meter->model->has_namesakes && i < points->count; i++) {
        if (!is_first_namesake(points, &points->items[i]))
            continue;
        const struct choice choice = meter_choice(meter, &points->items[i]);
        const int64_t facts[] = {choice.point ? choice.point - points->items : -1, choice.is_sure};
        key = bytes_hash(key ^ BYTES_HASH_START, facts, sizeof facts);
    }
    return key;
}

void meter_note_told_choices(struct meter *meter)
{
    for (size_t i = 0; meter->is_told && i < meter->base->points.count; i++) {
        const struct point *point = &meter->model->points.items[i];
        const struct choice choice = meter_choice(meter, point);
        meter->is_told[i] = point->has_namesakes && choice.is_sure && choice.point == point;
    }
}

const struct point *meter_told_choice(const struct meter *meter, const struct point *point)
{
    const struct point_list *points = &meter->model->points;
    point = point->has_namesakes && meter->is_told ? namesake_first(points, point) : NULL;
    while (point && !meter->is_told[point - points->items])
        point = namesake_next(points, point);
    return point;
}

void meter_forget_told_choices(struct meter *meter, const struct point *written)
{
    const struct point *points = meter->model->points.items;
    for (size_t i = 0; meter->is_told && i < meter->base->points.count; i++) {
        for (size_t j = 0; meter->is_told[i] && j < points[i].present_if->count; j++)
            meter->is_told[i] = &points[points[i].present_if->terms[j].point] != written;
    }
}

static void forget_namesakes(struct meter *meter, const struct point *first)
{
    const struct point_list *points = &meter->model->points;
    for (const struct point *point = first; point; point = namesake_next(points, point))
        meter->states[point - points->items] &= (uint8_t)~POINT_READ;
}

static bool is_forgotten_setting(const struct meter *meter, const struct point *point)
{
    return point && point->role == ROLE_SETTING &&
           (meter->states[point - meter->model->points.items] &
            (POINT_WAS_READ | POINT_READ | POINT_REFUSED)) == POINT_WAS_READ;
}

void choices_note_value(struct meter *meter, size_t index, const uint8_t *value)
{
    const struct point_list *points = &meter->model->points;
    const struct last_words words = {meter, index, value};
    for (const struct point *first = points->items; first < points->items + points->count; first++) {
        if (!is_first_namesake(points, first))
            continue;
        const struct choice before = meter_choice(meter, first);
        const struct choice after = namesake_choose(points, first, last_word, &words);
        const bool has_changed = before.is_sure ? before.point != after.point || !after.is_sure
                                                : after.is_sure && meter->states[index] & POINT_REFUSED;
        /* Bytes that were read before the change are in the old unit. */
        if (has_changed)
            forget_namesakes(meter, first);
        if (has_changed || is_forgotten_setting(meter, after.point))
            meter->settings_stale = true;
    }
}
