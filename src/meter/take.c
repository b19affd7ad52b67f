/* Takes bytes into a meter's points. */
#include "meter_private.h"

#include "heat2mqtt/model/codec.h"

#include <string.h>

const uint8_t *meter_find_value(const struct meter *meter, size_t index, uint32_t address,
                                const uint8_t *bytes)
{
    const struct point *point = &meter->model->points.items[index];
    return bytes + (point->position - address * meter->model->protocol->tables[point->table].unit_size);
}

void meter_keep_value(struct meter *meter, size_t index, const uint8_t *value)
{
    const struct point *point = &meter->model->points.items[index];
    uint8_t *slot = meter->raw + point->slot;
    uint8_t *state = &meter->states[index];
    if (point->watch && !point->is_watched_quietly &&
        (*state & POINT_REFUSED || (*state & POINT_READ && !point_same(point, slot, value))))
        meter->settings_stale = true;
    if (point->watch && meter->model->has_namesakes)
        choices_note_value(meter, index, value);
    parts_note_value(meter, index, value);
    memcpy(slot, value, point->size);
    *state = (uint8_t)((*state | POINT_READ | POINT_WAS_READ) & ~(POINT_REFUSED | POINT_IMPOSSIBLE));
}

void meter_take(struct meter *meter, uint8_t table, uint32_t address, uint32_t units, const uint8_t *bytes)
{
    const struct model *model = meter->model;
    for (size_t i = 0; i < model->points.count; i++) {
        const struct point *point = &model->points.items[i];
        if (point->table == table && !point->is_secret && !point->is_handed_over &&
            point_address(model, point) >= address &&
            point_address(model, point) + point_units(model, point) <= address + units)
            meter_keep_value(meter, i, meter_find_value(meter, i, address, bytes));
    }
}

enum status meter_read_point(struct meter *meter, const struct point *point, uint8_t *units,
                             struct error *error)
{
    if (point->is_handed_over)
        return error_set(error, STATUS_REFUSED, "%s comes only with a whole reading", point->name);
    const struct table *table = &meter->model->protocol->tables[point->table];
    const uint32_t address = point_address(meter->model, point);
    const uint32_t count = point_units(meter->model, point);
    const uint32_t first = table->whole ? 0 : address;
    const uint32_t span = table->whole ? table->max_units : count;
    uint8_t bytes[EXCHANGE_MAX_FRAME];
    meter->reads_afresh = true;
    enum status status = meter->driver->read(meter, point->table, first, span, bytes, error);
    if (meter_says_busy(meter, status) ? meter_pause_for_busy(meter)
                                       : status_is_refusal(status) && meter->peer.has_error_reply)
        status = meter->driver->read(meter, point->table, first, span, bytes, error);
    meter->reads_afresh = false;
    if (status != STATUS_OK)
        return status;
    meter_take(meter, point->table, first, span, bytes);
    if (units)
        memcpy(units, bytes + (address - first) * table->unit_size, count * table->unit_size);
    return STATUS_OK;
}
