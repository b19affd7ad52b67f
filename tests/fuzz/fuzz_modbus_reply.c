/* Modbus RTU and TCP. Input: the framing, the model, a driver call or a plain read, then the replies. */
#include "support/far_end.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    const char *port = input_byte(&input) & 1 ? "modbus-tcp://127.0.0.1:1" : "tcp://127.0.0.1:1";
    const struct meter_options options = fuzz_options_at(input_byte(&input) % 3);
    struct meter *meter = far_end_open(&options, port, &input, respond_from_input);
    const uint8_t count = input_byte(&input);
    if (count >= 1 && count <= 125) {
        /* The second may meet what is left of the first. */
        fuzz_read_registers(meter, count);
        fuzz_read_registers(meter, count);
    } else {
        fuzz_driver_call(meter, &input);
    }
    far_end_close(meter);
    return 0;
}
