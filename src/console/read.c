/* The console's `read`: one reading, or the settings. */
#include "run.h"

#include "heat2mqtt/export/json_text.h"
#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/clock.h"

#include <math.h>

static void print_heading(const struct run *run, const cJSON *payload, double drift)
{
    const struct meter *meter = run->meter;
    struct buffer text = {0};
    buffer_format(&text, "%s at address %s", meter->model->title, address_text(meter->options->address).text);
    if (meter->identity.serial[0])
        buffer_format(&text, ", serial number %s", meter->identity.serial);
    if (meter->identity.firmware[0])
        buffer_format(&text, ", firmware %s", meter->identity.firmware);
    for (size_t i = 0; i < text.size; i++) {
        if ((uint8_t)text.data[i] < ' ')
            text.data[i] = '?';
    }
    buffer_text(&text, "\nRead at ");
    json_text_append(&text, cJSON_GetObjectItemCaseSensitive(payload, "time"));
    if (fabs(drift) >= 1)
        buffer_format(&text, "; the meter's clock is %.0f s %s", fabs(drift), drift > 0 ? "ahead" : "behind");
    buffer_text(&text, "\n\n");
    run_say(run, CONSOLE_OUTPUT, text.data);
    buffer_free(&text);
}

static void print_row(const struct run *run, const char *const cells[CONSOLE_COLUMNS])
{
    for (size_t i = 0; i < CONSOLE_COLUMNS; i++)
        run_say(run, CONSOLE_CELL, cells[i] ? cells[i] : "");
}

static void print_values(const struct run *run, const cJSON *payload)
{
    struct buffer value = {0};
    print_row(run, (const char *const[]){"point", "value", "unit", "vendor's name"});
    const cJSON *values = cJSON_GetObjectItemCaseSensitive(payload, "values");
    for (const cJSON *item = values ? values->child : NULL; item; item = item->next) {
        const struct point *point = meter_find_point(run->meter, item->string);
        const bool has_unit = point && meter_choice(run->meter, point).is_sure;
        buffer_clear(&value);
        json_text_append(&value, item);
        print_row(run, (const char *const[]){item->string, cJSON_IsNull(item) ? "-" : buffer_string(&value),
                                             has_unit ? point->unit : NULL, point ? point->label : NULL});
    }
    buffer_free(&value);
}

/* The gateway's own copy may be minutes old. */
static enum status read_settings_afresh(struct run *run, struct error *error)
{
    struct meter *meter = run->meter;
    struct sweep sweep = {.kind = SWEEP_SETTINGS};
    enum status status = STATUS_OK;
    while (status == STATUS_OK && !sweep.done) {
        const int64_t patience = meter->patience_us;
        meter->patience_us = CLOCK_NEVER;
        status = meter_sweep_step(meter, &sweep, error);
        meter->patience_us = patience;
        if (status == STATUS_OK && !sweep.done)
            status = run_pause(run, error);
    }
    return status;
}

static enum status read_values(struct run *run, struct error *error)
{
    const enum status status = run_connect(run, error);
    if (status != STATUS_OK)
        return status;
    if (run->request->settings)
        return run->device ? read_settings_afresh(run, error) : STATUS_OK;
    return run->device ? device_read_now(run->device, error) : meter_sweep(run->meter, SWEEP_READINGS, error);
}

static double read_drift(const struct run *run)
{
    struct error error;
    int64_t wall = 0;
    double drift = NAN;
    if (!run->meter->driver->read_clock)
        return NAN;
    const enum status status = meter_clock_drift(run->meter, &wall, &drift, &error);
    /* STATUS_INVALID: the driver can read a clock, but this model describes none. */
    if (status != STATUS_OK && status != STATUS_INVALID)
        run_note(run, "cannot read the meter's clock: %s", error.text);
    return status == STATUS_OK ? drift : NAN;
}

enum exit_status run_read(struct run *run)
{
    struct error error;
    if (read_values(run, &error) != STATUS_OK)
        return run_fail(run, &error);
    const bool settings = run->request->settings;
    const int64_t now = clock_utc();
    const double drift = settings ? NAN : read_drift(run);
    struct buffer payload = {0};
    payload_values(&payload, run->meter, settings ? ROLE_SETTING : ROLE_READING, now, drift);
    if (run->request->json) {
        buffer_char(&payload, '\n');
        run_say(run, CONSOLE_OUTPUT, payload.data);
    } else {
        cJSON *parsed = json_text_parse(payload.data);
        print_heading(run, parsed, drift);
        print_values(run, parsed);
        cJSON_Delete(parsed);
    }
    buffer_free(&payload);
    return EXIT_DONE;
}
