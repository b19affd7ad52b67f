/* A meter that frames its replies rightly, but holds anything: passports, channel settings, texts.
 * Input: a model, then its memory, repeated as often as needed. */
#include "support/far_end.h"

#include "drivers/etr02m/etr_frame.h"
#include "drivers/im2300/im2300.h"

#include "heat2mqtt/drivers/modbus.h"
#include "heat2mqtt/util/bytes.h"

#include <string.h>

static void respond_as_etr(struct input *memory, const uint8_t *request, size_t size, struct buffer *reply)
{
    uint8_t frame[ETR_PAGE_FRAME_SIZE];
    const uint8_t *body = request + ETR_BODY_OFFSET;
    const bool is_page = request[2] == 'A';
    memcpy(frame, request, size);
    frame[2] |= 0x80;
    if (is_page)
        far_end_recall(memory, (size_t)body[2] * ETR_PAGE_SIZE, frame + ETR_BODY_OFFSET + 1, ETR_PAGE_SIZE);
    else
        far_end_recall(memory, bytes_be16(body), frame + ETR_BODY_OFFSET + 2, ETR_RUN_SIZE);
    far_end_seal(reply, request, frame, (is_page ? ETR_PAGE_FRAME_SIZE : ETR_FRAME_SIZE) - 1);
}

static void respond_as_im2300(struct input *memory, const uint8_t *request, size_t size, struct buffer *reply)
{
    uint8_t block[IM_MAX_FRAME];
    size_t length = 4; /* the clock */
    for (size_t table = 0; table < IM_TABLES; table++)
        if (im_blocks[table].read_command == request[size - 1])
            length = im_tables[table].max_units;
    far_end_recall(memory, 0, block, length);
    if (request[size - 1] == im_blocks[IM_PASSPORT].read_command) {
        /* Or else most passports would be taken for line noise. */
        block[IM_ARCHIVED_OFFSET] = (uint8_t)(2 + block[IM_ARCHIVED_OFFSET] % IM_CHANNELS);
        block[IM_BILLING_HOUR_OFFSET] %= 24;
    }
    far_end_seal(reply, request, block, length);
}

static void decode_records(const struct meter *meter, const struct input *memory)
{
    uint8_t raw[RECORD_MAX_SIZE];
    far_end_recall(memory, 0, raw, sizeof raw);
    for (size_t i = 0; i < meter->model->archive_count; i++)
        fuzz_record(meter, &meter->model->archives[i], raw);
}

static responder responder_of(const struct wire_protocol *wire)
{
    return wire == &modbus_wire ? respond_to_modbus_read
           : wire == &etr_wire  ? respond_as_etr
                                : respond_as_im2300;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input memory = {data, size};
    const struct meter_options options = fuzz_options_at(input_byte(&memory));
    if (memory.size == 0)
        return 0;
    struct meter *meter =
        far_end_open(&options, "tcp://127.0.0.1:1", &memory, responder_of(driver_of(options.model)->wire));
    struct error error = {0};
    if (meter_sweep(meter, SWEEP_SETTINGS, &error) == STATUS_OK &&
        meter_sweep(meter, SWEEP_READINGS, &error) == STATUS_OK) {
        fuzz_payloads(meter);
        decode_records(meter, &memory);
    } else {
        require_message(&error);
    }
    far_end_close(meter);
    return 0;
}
