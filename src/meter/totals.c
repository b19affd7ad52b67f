/* Holds back a running total that has fallen, until it has stayed down for a minute. */
#include "heat2mqtt/meter/totals.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/json.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define DOUBT_US (60 * US_PER_SECOND)
#define BELIEVED_SHARE 0.9

struct total {
    uint64_t key; /* see key_of */
    double value;
    int64_t doubt_ends_us; /* 0 while it is believed */
};

static bool is_total(const struct point *point)
{
    return point->is_total && point->role == ROLE_READING;
}

/* A total outlives a change of the model that leaves it alone, but not one that mends how it is read. */
static uint64_t key_of(const struct meter *meter, const struct point *point)
{
    const double coding[] = {point->scale, point->offset, point->position, point->radix};
    const uint8_t shape[] = {point->table, (uint8_t)point->size, (uint8_t)point->encoding,
                             (uint8_t)point->order, (uint8_t)point_float_order(point)};
    const char *const texts[] = {meter->identity.serial, point->name, point->unit, point->exponent.name};
    uint64_t key = bytes_hash(bytes_hash(BYTES_HASH_START, coding, sizeof coding), shape, sizeof shape);
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        key = bytes_hash_text(key, texts[i] ? texts[i] : "");
    return key;
}

static struct total *find(const struct totals *totals, uint64_t key)
{
    for (size_t i = 0; i < totals->count; i++) {
        if (totals->items[i].key == key)
            return &totals->items[i];
    }
    return NULL;
}

static struct total *add(struct totals *totals, uint64_t key, double value)
{
    /* A meter that names its values may keep bringing new ones; the oldest then makes room. */
    if (totals->count == MODEL_MAX_POINTS + NAMED_VALUES_MAX)
        memmove(totals->items, totals->items + 1, --totals->count * sizeof *totals->items);
    totals->items = memory_resize(totals->items, totals->count + 1, sizeof *totals->items);
    totals->items[totals->count] = (struct total){.key = key, .value = value};
    return &totals->items[totals->count++];
}

static double value_of(const struct meter *meter, const struct point *point)
{
    const uint8_t *raw = meter_shows(meter, point) ? meter_valid_raw(meter, point) : NULL;
    struct point resolved;
    return raw && meter_resolve(meter, point, &resolved) ? point_number(&resolved, raw) : NAN;
}

/* A total below zero goes both ways as a matter of course, but not to exactly 0. */
static bool has_collapsed(double before, double now)
{
    return before > 0 ? now < BELIEVED_SHARE * before : before < 0 && now == 0;
}

bool totals_any_fell(const struct totals *totals, const struct meter *meter)
{
    const struct point_list *points = &meter->model->points;
    for (const struct point *point = points->items; point < points->items + points->count; point++) {
        const struct total *total = is_total(point) ? find(totals, key_of(meter, point)) : NULL;
        if (total && !total->doubt_ends_us && value_of(meter, point) < total->value)
            return true;
    }
    return false;
}

static void add_fall(struct buffer *event, const struct meter *meter, const struct point *point,
                     double before, double now)
{
    if (event->size == 0) {
        struct buffer message = {0};
        buffer_format(
            &message,
            "%s fell from %.10g to %.10g and stayed down for a minute, so it is believed; the total "
            "was reset or has wrapped",
            point->name, before, now);
        payload_event_open(event, meter->options->zone, "total_fell", buffer_string(&message));
        buffer_free(&message);
        json_open(event, "totals");
    }
    json_open(event, point->name);
    json_number(event, "old_value", before);
    json_number(event, "new_value", now);
    json_close(event);
}

/* False while the value is in doubt. */
static bool believe(struct total *total, double value, int64_t now_us)
{
    if (has_collapsed(total->value, value)) {
        if (!total->doubt_ends_us)
            total->doubt_ends_us = now_us + DOUBT_US;
        if (now_us < total->doubt_ends_us)
            return false;
    }
    total->value = value;
    total->doubt_ends_us = 0;
    return true;
}

bool totals_take(struct totals *totals, struct meter *meter, int64_t now_us, struct buffer *event)
{
    for (size_t i = 0; i < meter->model->points.count; i++) {
        const struct point *point = &meter->model->points.items[i];
        if (!is_total(point))
            continue;
        meter->states[i] &= (uint8_t)~POINT_IN_DOUBT;
        const double value = value_of(meter, point);
        if (isnan(value))
            continue;
        const uint64_t key = key_of(meter, point);
        struct total *total = find(totals, key);
        total = total ? total : add(totals, key, value);
        const double before = total->value;
        if (!believe(total, value, now_us))
            meter->states[i] |= POINT_IN_DOUBT;
        else if (has_collapsed(before, value))
            add_fall(event, meter, point, before, value);
    }
    if (event->size == 0)
        return false;
    json_close(event);
    json_close(event);
    return true;
}

void totals_free(struct totals *totals)
{
    free(totals->items);
    *totals = (struct totals){0};
}
