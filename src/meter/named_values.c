/* Turns the values that a driver hands over by name into the last points of its meter's model. */
#include "meter_private.h"

#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

struct named_entry {
    struct named_value value;
    uint8_t absences; /* readings in a row that have lacked it */
};

/* The points of the model borrow their texts from the meter's list. */
struct named_values {
    struct named_entry *entries;
    size_t count;
    size_t left_out; /* of the latest reading */
    const char *energy_unit;
    struct arena texts;
};

static struct named_entry *find(const struct named_values *values, const char *name)
{
    for (size_t i = 0; values && i < values->count; i++) {
        if (strcmp(values->entries[i].value.name, name) == 0)
            return &values->entries[i];
    }
    return NULL;
}

/* Up to the limit, or to the first byte that is not UTF-8. */
static const char *keep_text(struct named_values *values, const char *text)
{
    if (!text)
        return NULL;
    char kept[NAMED_TEXT_SIZE];
    const size_t available = strnlen(text, sizeof kept - 1);
    size_t length = 0;
    while (length < available && text_utf8_length(text + length, available - length) > 0)
        length += text_utf8_length(text + length, available - length);
    text_copy(kept, length + 1, text);
    return arena_string(&values->texts, kept);
}

static void append(struct named_values *values, struct named_entry entry)
{
    entry.value.name = keep_text(values, entry.value.name);
    entry.value.unit = keep_text(values, entry.value.unit);
    entry.value.label = keep_text(values, entry.value.label);
    entry.value.text = keep_text(values, entry.value.text);
    values->entries = memory_resize(values->entries, values->count + 1, sizeof *values->entries);
    values->entries[values->count++] = entry;
}

bool named_values_add(struct named_values *values, const struct named_value *value)
{
    const bool fits = text_is_id(value->name) && strlen(value->name) <= POINT_MAX_NAME &&
                      values->count < NAMED_VALUES_MAX && !find(values, value->name);
    if (fits)
        append(values, (struct named_entry){*value, 0});
    values->left_out += !fits;
    return fits;
}

void named_values_set_energy_unit(struct named_values *values, const char *unit)
{
    values->energy_unit = keep_text(values, unit);
}

void named_values_free(struct named_values *values)
{
    if (values) {
        free(values->entries);
        arena_free(&values->texts);
    }
    free(values);
}

static struct point point_of(const struct named_value *value)
{
    static const enum encoding encodings[] = {[NAMED_NUMBER] = ENCODING_FLOAT,
                                              [NAMED_INTEGER] = ENCODING_SIGNED,
                                              [NAMED_FLAG] = ENCODING_UNSIGNED,
                                              [NAMED_TEXT] = ENCODING_STRING};
    return (struct point){.name = value->name,
                          .label = value->label,
                          .unit = value->unit,
                          .possible_min = -INFINITY,
                          .possible_max = INFINITY,
                          .scale = 1,
                          .min = -INFINITY,
                          .max = INFINITY,
                          .code = -1,
                          .size = value->kind == NAMED_TEXT ? NAMED_TEXT_SIZE : sizeof(uint64_t),
                          .encoding = encodings[value->kind],
                          .role = ROLE_READING,
                          .rank = value->rank,
                          .is_flag = value->kind == NAMED_FLAG,
                          .is_total = value->is_total,
                          .is_handed_over = true};
}

static void encode(const struct named_value *value, uint8_t raw[NAMED_TEXT_SIZE])
{
    uint64_t bits = (uint64_t)value->integer;
    if (value->kind == NAMED_NUMBER)
        memcpy(&bits, &value->number, sizeof bits);
    memset(raw, 0, NAMED_TEXT_SIZE);
    if (value->kind == NAMED_TEXT)
        text_copy((char *)raw, NAMED_TEXT_SIZE, value->text ? value->text : "");
    for (size_t i = sizeof bits; value->kind != NAMED_TEXT && i-- > 0; bits >>= 8)
        raw[i] = (uint8_t)bits;
}

void named_values_add_points(const struct named_values *values, struct model *model)
{
    if (!values)
        return;
    struct point_list *points = &model->points;
    points->capacity = points->count + values->count;
    points->items = memory_resize(points->items, points->capacity, sizeof *points->items);
    for (size_t i = 0; i < values->count; i++)
        points->items[points->count++] = point_of(&values->entries[i].value);
    if (values->energy_unit)
        model->energy_unit = values->energy_unit;
}

/* The known values keep their order, so that a meter which shuffles its telegram changes nothing. */
static struct named_values *merge(const struct meter *meter, const struct named_values *fresh)
{
    const struct named_values *known = meter->named_values;
    struct named_values *merged = memory_zeroed(1, sizeof *merged);
    merged->left_out = fresh->left_out;
    named_values_set_energy_unit(merged,
                                 fresh->energy_unit || !known ? fresh->energy_unit : known->energy_unit);
    size_t room_for_absent = NAMED_VALUES_MAX - fresh->count;
    for (size_t i = 0; known && i < known->count; i++) {
        const struct named_entry *old = &known->entries[i], *again = find(fresh, old->value.name);
        if (again) {
            append(merged, *again);
        } else if (old->absences + 1 < NAMED_VALUE_ABSENCES && room_for_absent > 0) {
            room_for_absent--;
            append(merged, (struct named_entry){old->value, (uint8_t)(old->absences + 1)});
        }
    }
    for (size_t i = 0; i < fresh->count; i++) {
        const struct point *point = points_find(&meter->model->points, fresh->entries[i].value.name);
        if (!point)
            append(merged, fresh->entries[i]);
        else if (!point->is_handed_over)
            merged->left_out++;
    }
    return merged;
}

static bool same_text(const char *first, const char *second)
{
    return first && second ? strcmp(first, second) == 0 : first == second;
}

static bool same_points(const struct named_values *first, const struct named_values *second)
{
    bool same = first->count == second->count && same_text(first->energy_unit, second->energy_unit);
    for (size_t i = 0; same && i < first->count; i++) {
        const struct named_value *one = &first->entries[i].value, *other = &second->entries[i].value;
        same = same_text(one->name, other->name) && same_text(one->unit, other->unit) &&
               same_text(one->label, other->label) && one->kind == other->kind && one->rank == other->rank &&
               one->is_total == other->is_total;
    }
    return same;
}

/* Gives the meter a model that ends with the points of `values`. */
static enum status replace_points(struct meter *meter, const struct named_values *values, struct error *error)
{
    struct model *copy = model_copy(meter->model);
    copy->points.count -= meter->named_values ? meter->named_values->count : 0;
    named_values_add_points(values, copy);
    if (model_finish(copy, error) != STATUS_OK) {
        model_free(copy);
        return error->status;
    }
    /* The copy borrows what a driver's `adapt` has put into the model that is about to be freed. */
    if (meter->adapted)
        arena_take_over(&copy->arena, &meter->adapted->arena);
    meter_use_model(meter, copy, true);
    return STATUS_OK;
}

static void take_values(struct meter *meter, const struct named_values *values)
{
    const size_t first = meter->model->points.count - values->count;
    for (size_t i = 0; i < values->count; i++) {
        const struct named_entry *entry = &values->entries[i];
        uint8_t raw[NAMED_TEXT_SIZE];
        encode(&entry->value, raw);
        if (entry->absences > 0 || entry->value.is_unknown)
            meter->states[first + i] &= (uint8_t)~POINT_READ;
        else
            meter_keep_value(meter, first + i, raw);
    }
}

static enum status take_reading(struct meter *meter, const struct named_values *fresh, struct error *error)
{
    struct named_values *known = meter->named_values, *merged = merge(meter, fresh);
    if (merged->left_out > 0 && (!known || known->left_out == 0))
        log_warning(
            "address %s: %zu of the meter's values are left out; it may have %d, each with a name of its own",
            peer_address(&meter->peer).text, merged->left_out, NAMED_VALUES_MAX);
    const bool is_same = known && same_points(known, merged);
    const enum status status = is_same ? STATUS_OK : replace_points(meter, merged, error);
    if (status == STATUS_OK)
        take_values(meter, merged);
    if (is_same) { /* the model still borrows from `known`, so that list stays */
        known->left_out = merged->left_out;
        for (size_t i = 0; i < known->count; i++)
            known->entries[i].absences = merged->entries[i].absences;
    } else if (status == STATUS_OK) {
        meter->named_values = merged;
    }
    named_values_free(meter->named_values == merged ? known : merged);
    return status;
}

enum status named_values_read(struct meter *meter, struct error *error)
{
    struct named_values *fresh = memory_zeroed(1, sizeof *fresh);
    enum status status = meter->driver->read_values(meter, fresh, error);
    if (status == STATUS_OK)
        status = take_reading(meter, fresh, error);
    named_values_free(fresh);
    return status;
}
