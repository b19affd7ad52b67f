/* The ETR-02M's frames. Input: the reply to a read of memory, a driver call, then its replies. */
#include "support/far_end.h"

#include "drivers/etr02m/etr_frame.h"

#include <string.h>

static void read_memory(struct meter *meter)
{
    struct etr_call call = {.command = 'G', .body = {0, 8}, .echoed = {0, 2}};
    struct error error = {0};
    if (etr_call(&meter->peer, &call, &error) != STATUS_OK) {
        require_message(&error);
        return;
    }
    uint8_t frame[ETR_FRAME_SIZE - 1] = {0, (uint8_t)meter->peer.address.number, 'G' | 0x80, 0, 8};
    memcpy(frame + ETR_BODY_OFFSET + 2, call.reply + 2, ETR_RUN_SIZE);
    require_heard(frame, sizeof frame);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    const struct meter_options options = fuzz_options("etr02m");
    struct meter *meter = far_end_open(&options, "tcp://127.0.0.1:1", &input, respond_from_input);
    read_memory(meter);
    fuzz_driver_call(meter, &input);
    far_end_close(meter);
    return 0;
}
