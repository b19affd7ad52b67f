/* heat2mqtt read: one reading, or the settings. */
#include "../cli.h"
#include "../table.h"
#include "heat2mqtt/export/json_text.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/clock.h"

#include <math.h>

static void print_heading(const struct meter *meter, const cJSON *payload, double drift)
{
    struct buffer text = {0};
    buffer_format(&text, "%s at address %u", meter->model->title, meter->options->address);
    if (meter->identity.serial[0])
        buffer_format(&text, ", serial number %s", meter->identity.serial);
    if (meter->identity.firmware[0])
        buffer_format(&text, ", firmware %s", meter->identity.firmware);
    for (const char *at = buffer_string(&text); *at; at++)
        putchar((uint8_t)*at < ' ' ? '?' : *at);
    buffer_clear(&text);
    json_text_append(&text, cJSON_GetObjectItemCaseSensitive(payload, "time"));
    printf("\nRead at %s", buffer_string(&text));
    if (fabs(drift) >= 1)
        printf("; the meter's clock is %.0f s %s", fabs(drift), drift > 0 ? "ahead" : "behind");
    puts("\n");
    buffer_free(&text);
}

static void print_values(const struct meter *meter, const cJSON *payload)
{
    struct text_table table = {.columns = 4};
    struct buffer value = {0};
    static const char *const headings[] = {"point", "value", "unit", "vendor's name"};
    for (size_t i = 0; i < COUNT_OF(headings); i++)
        text_table_add(&table, headings[i]);
    const cJSON *values = cJSON_GetObjectItemCaseSensitive(payload, "values");
    for (const cJSON *item = values ? values->child : NULL; item; item = item->next) {
        const struct point *point = points_find(&meter->model->points, item->string);
        buffer_clear(&value);
        json_text_append(&value, item);
        text_table_add(&table, item->string);
        text_table_add(&table, cJSON_IsNull(item) ? "-" : buffer_string(&value));
        text_table_add(&table, point ? point->unit : NULL);
        text_table_add(&table, point ? point->label : NULL);
    }
    text_table_finish(&table, false);
    buffer_free(&value);
}

static enum exit_status read_meter(struct meter *meter, const struct arguments *arguments)
{
    struct error error;
    if (meter_connect(meter, &error) != STATUS_OK ||
        (!arguments->settings && meter_sweep(meter, SWEEP_READINGS, &error) != STATUS_OK))
        return cli_fail(&error);
    const int64_t now = clock_utc();
    int64_t wall = 0;
    double drift = NAN;
    if (!arguments->settings && meter->driver->read_clock &&
        meter_clock_drift(meter, &wall, &drift, &error) != STATUS_OK) {
        cli_note("cannot read the meter's clock: %s", error.text);
        drift = NAN;
    }

    struct buffer payload = {0};
    payload_values(&payload, meter, arguments->settings ? ROLE_SETTING : ROLE_READING, now, drift);
    if (arguments->json) {
        puts(buffer_string(&payload));
    } else {
        cJSON *parsed = json_text_parse(buffer_string(&payload));
        print_heading(meter, parsed, drift);
        print_values(meter, parsed);
        cJSON_Delete(parsed);
    }
    buffer_free(&payload);
    return EXIT_DONE;
}

enum exit_status cli_read(const struct arguments *arguments)
{
    struct target target;
    enum exit_status status = target_open(&target, arguments);
    if (status == EXIT_DONE)
        status = target.word_count > 0
                     ? cli_usage("unexpected argument \"%s\"; see `heat2mqtt read --help`", target.words[0])
                     : read_meter(target.meter, arguments);
    target_close(&target);
    return status;
}
