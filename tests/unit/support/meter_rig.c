#include "support/meter_rig.h"

#include "support/check.h"

#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/model/codec.h"

#include <string.h>

static void open_model(struct meter_rig *rig, const struct model *model, const char *const *steps)
{
    rig->options = (struct meter_options){.model = model,
                                          .zone = zone_find("UTC", &rig->error),
                                          .line = {.baud = 115200, .stop_bits = 1},
                                          .timeout_ms = PATIENT_MS,
                                          .address.number = 1};
    assert_non_null(rig->options.model);
    if (steps)
        scripted_line_start(&rig->script, "tcp", steps);
    rig->meter = meter_new(&rig->options, rig->script.peer.line);
}

void rig_open(struct meter_rig *rig, const char *model, const char *const *steps)
{
    *rig = (struct meter_rig){0};
    rig->catalog = catalog_open(NULL, &rig->error);
    open_model(rig, catalog_find(rig->catalog, model, &rig->error), steps);
}

void rig_open_file(struct meter_rig *rig, const char *text)
{
    *rig = (struct meter_rig){0};
    rig->own_model = catalog_load(cfgfile_parse("m.cfg", text, strlen(text), &rig->error), &rig->error);
    assert_string_equal(rig->own_model ? "" : rig->error.text, "");
    open_model(rig, rig->own_model, NULL);
}

void rig_close(struct meter_rig *rig)
{
    meter_free(rig->meter);
    if (rig->script.steps)
        scripted_line_finish(&rig->script);
    catalog_free(rig->catalog);
    model_free(rig->own_model);
    buffer_free(&rig->text);
}

void rig_take(struct meter_rig *rig, uint8_t table, uint32_t address, const char *hex)
{
    uint8_t bytes[256];
    meter_take(rig->meter, table, address, (uint32_t)from_hex(hex, bytes, sizeof bytes) / 2, bytes);
}

const struct point *rig_point(const struct meter_rig *rig, const char *name)
{
    const struct point *point = points_find(&rig->meter->model->points, name);
    assert_non_null(point);
    return point;
}

const char *rig_value(struct meter_rig *rig, const char *name)
{
    const struct point *point = rig_point(rig, name);
    buffer_clear(&rig->text);
    point_json(&rig->text, NULL, point, meter_valid_raw(rig->meter, point));
    return buffer_string(&rig->text);
}

const char *rig_record(struct meter_rig *rig, const char *archive, const uint8_t *raw)
{
    const struct archive *layout = model_archive(rig->meter->model, archive);
    struct record record = {.raw = raw, .print = 1, .seq = 1};
    assert_int_equal(rig->meter->driver->inspect(layout, raw, &record.wall), RECORD_VALID);
    record.utc = record.wall;
    buffer_clear(&rig->text);
    record_payload(&rig->text, rig->meter, layout, &record);
    return buffer_string(&rig->text);
}
