/* A meter of a built-in model at address 1, in UTC, on a scripted line or on none. */
#pragma once

#include "support/scripted_line.h"

#include "heat2mqtt/meter/catalog.h"
#include "heat2mqtt/meter/meter.h"

struct meter_rig {
    struct catalog *catalog;
    struct model *own_model;
    struct meter_options options;
    struct scripted_line script;
    struct meter *meter;
    struct error error;
    struct buffer text;
};

/* `steps` is NULL for a meter that only decodes. */
void rig_open(struct meter_rig *rig, const char *model, const char *const *steps);
/* The same for a model file's text, with no line. */
void rig_open_file(struct meter_rig *rig, const char *text);
void rig_close(struct meter_rig *rig);

/* Takes registers as if they had been read. */
void rig_take(struct meter_rig *rig, uint8_t table, uint32_t address, const char *hex);
const struct point *rig_point(const struct meter_rig *rig, const char *name);
/* JSON that lasts until the next such call: a point's value, and the payload of a valid record. */
const char *rig_value(struct meter_rig *rig, const char *name);
const char *rig_record(struct meter_rig *rig, const char *archive, const uint8_t *raw);
