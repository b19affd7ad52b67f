/* A model file. One that loads must also plan its reads, fetch its records and decode whatever a device
 * holds. */
#include "support/far_end.h"

#include "heat2mqtt/drivers/modbus.h"
#include "heat2mqtt/meter/catalog.h"

#include <string.h>

#define CELLS_FETCHED 3
#define FUNCTION_READ_ARCHIVE 65

/* Also acknowledges writes, and answers functions 17 and 65 from the memory. */
static void respond(struct input *memory, const uint8_t *request, size_t size, struct buffer *reply)
{
    uint8_t frame[3 + UINT8_MAX] = {request[0], request[1]};
    if (request[1] == MODBUS_WRITE_REGISTER || request[1] == MODBUS_WRITE_REGISTERS) {
        far_end_seal(reply, request, request, 6);
    } else if (request[1] == MODBUS_REPORT_ID || request[1] == FUNCTION_READ_ARCHIVE) {
        frame[2] = request[1] == MODBUS_REPORT_ID ? 40 : 16;
        far_end_recall(memory, 0, frame + 3, frame[2]);
        far_end_seal(reply, request, frame, 3U + frame[2]);
    } else {
        respond_to_modbus_read(memory, request, size, reply);
    }
}

static void use_dates(struct meter *meter, const struct archive *archive)
{
    struct error error;
    struct date_span span = {.is_empty = true, .now = TIME_UNKNOWN};
    if (meter->driver->read_span(meter, archive, &span, &error) != STATUS_OK || span.is_empty)
        return;
    const int64_t dates[] = {span.first, span.last};
    for (size_t i = 0; i < COUNT_OF(dates); i++) {
        struct dated_record record = {0};
        if (meter->driver->fetch_date(meter, archive, dates[i], &record, &error) == STATUS_OK &&
            record.bytes.size > 0)
            fuzz_record(meter, archive, (const uint8_t *)record.bytes.data);
        buffer_free(&record.bytes);
    }
}

static void use_archive(struct meter *meter, const struct archive *archive, const struct input *memory)
{
    struct error error;
    struct ring_position position = {.cells = archive->cells};
    uint8_t raw[DATED_RECORD_MAX_SIZE];
    far_end_recall(memory, 0, raw, sizeof raw);
    fuzz_record(meter, archive, raw);
    if (archive->access == ACCESS_BY_DATE) {
        use_dates(meter, archive);
        return;
    }
    if (archive->access == ACCESS_RING &&
        (meter->driver->locate(meter, archive, &position, &error) != STATUS_OK || position.empty))
        return;
    require(position.newest < position.cells && position.oldest < position.cells);
    for (uint32_t i = 0; i < CELLS_FETCHED; i++) {
        if (meter->driver->fetch(meter, archive, (position.oldest + i) % position.cells, 1, raw, &error) ==
            STATUS_OK)
            fuzz_record(meter, archive, raw);
    }
}

static void use_rules(struct meter *meter, const struct input *memory)
{
    struct error error;
    int64_t wall = 0;
    if (meter->model->identity)
        meter_identify(meter, &error);
    if (meter->model->clock)
        meter->driver->read_clock(meter, &wall, &error);
    meter_sweep(meter, SWEEP_POINTERS, &error);
    for (size_t i = 0; strcmp(meter->model->protocol->name, "modbus") == 0 && i < meter->model->archive_count;
         i++)
        use_archive(meter, &meter->model->archives[i], memory);
}

static void use(const struct model *model, struct input input)
{
    struct meter_options options = fuzz_options("alfalog100m");
    options.model = model;
    struct meter *meter = far_end_open(&options, "tcp://127.0.0.1:1", &input, respond);
    struct error error;
    meter_sweep(meter, SWEEP_SETTINGS, &error);
    meter_sweep(meter, SWEEP_READINGS, &error);
    fuzz_payloads(meter);
    use_rules(meter, &input);
    far_end_close(meter);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error = {0};
    struct model *model = catalog_load(cfgfile_parse("model.cfg", (const char *)data, size, &error), &error);
    if (model)
        use(model, (struct input){data, size});
    else
        require_message(&error);
    model_free(model);
    return 0;
}
