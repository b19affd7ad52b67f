/* Input: a model, then a record, which is decoded as one of each of the model's archives. */
#include "support/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    const struct meter_options options = fuzz_options_at(input_byte(&input));
    struct meter *meter = meter_new(&options, NULL);
    uint8_t raw[RECORD_MAX_SIZE];
    input_bytes(&input, raw, sizeof raw);
    for (size_t i = 0; i < meter->model->archive_count; i++)
        fuzz_record(meter, &meter->model->archives[i], raw);
    meter_free(meter);
    return 0;
}
