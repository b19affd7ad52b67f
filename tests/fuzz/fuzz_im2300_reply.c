/* The IM2300's blocks. Input: the reply to a read of the clock, a driver call, then its replies. */
#include "support/far_end.h"

#include "drivers/im2300/im2300.h"

static void read_block(struct meter *meter)
{
    uint8_t block[5];
    bool is_clean;
    struct error error = {0};
    const struct im_shape shape = {.size = sizeof block};
    if (im_request(&meter->peer, 0xC5, &shape, block, &is_clean, &error) == STATUS_OK)
        require_heard(block, sizeof block - 1);
    else
        require_message(&error);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    const struct meter_options options = fuzz_options("im2300");
    struct meter *meter = far_end_open(&options, "tcp://127.0.0.1:1", &input, respond_from_input);
    ((struct im_state *)meter->state)->adapted_hash = 1; /* archives are read only once a passport has been */
    read_block(meter);
    fuzz_driver_call(meter, &input);
    far_end_close(meter);
    return 0;
}
