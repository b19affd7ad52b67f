/* Modbus ASCII. Input: a modem's heartbeat, the model, a driver call or a plain read, then the replies. */
#include "support/far_end.h"

#include "heat2mqtt/line/wire.h"

#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const heartbeats[] = {"", "A5", "\r\n", "\xB5\xBC\xBD\xBE\xBF"};
    static const char *const models[] = {"tsrv043", "tvk", "alfalog100m", "tv7"};
    struct input input = {data, size};
    const char *heartbeat = heartbeats[input_byte(&input) % COUNT_OF(heartbeats)];
    struct meter_options options = fuzz_options(models[input_byte(&input) % COUNT_OF(models)]);
    options.line.framing = FRAMING_ASCII;
    struct meter *meter = far_end_open(&options, "tcp://127.0.0.1:1", &input, respond_from_input);
    struct wire *wire = wire_of(meter->peer.line);
    wire->heartbeats[0] = (struct heartbeat){(const uint8_t *)heartbeat, strlen(heartbeat)};
    const uint8_t count = input_byte(&input);
    if (count >= 1 && count <= 125) {
        /* Only here: among a driver's many requests, they would slow the search a hundredfold. */
        wire->heartbeat_count = *heartbeat != '\0';
        fuzz_read_registers(meter, count);
        fuzz_read_registers(meter, 126 - count);
    } else {
        fuzz_driver_call(meter, &input);
    }
    far_end_close(meter);
    return 0;
}
