/* A model file. One that loads must also plan its reads and decode whatever a device holds. */
#include "support/far_end.h"

#include "heat2mqtt/meter/catalog.h"

static void use(const struct model *model, struct input input)
{
    struct meter_options options = fuzz_options("alfalog100m");
    options.model = model;
    struct meter *meter = far_end_open(&options, "tcp://127.0.0.1:1", &input, respond_to_modbus_read);
    struct error error;
    meter_sweep(meter, SWEEP_SETTINGS, &error);
    meter_sweep(meter, SWEEP_READINGS, &error);
    fuzz_payloads(meter);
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
