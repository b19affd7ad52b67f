/* Checks a device's options against its model and line, for files and flags alike. */
#include "heat2mqtt/config/device_rules.h"

#include "heat2mqtt/util/text.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

const char *const device_parities[] = {"none", "even", "odd", "mark", "space", NULL};
const char *const device_framings[] = {"rtu", "ascii", NULL};
const char *const device_orders[] = {"ABCD", "BADC", "CDAB", "DCBA", NULL};

struct device_config device_defaults(const struct model *model, const struct zone *zone)
{
    struct device_config device = {
        .id = model->name,
        .name = model->name,
        .meter = {.model = model,
                  .zone = zone,
                  .line = model->line,
                  .timeout_ms = model->timeout_ms,
                  .retries = 2},
        .interval = 10,
        .archive_interval = 60,
        .verify_interval = 7 * (double)SECONDS_PER_DAY,
        .backfill_days = -1,
        .installed = TIME_UNKNOWN,
        .auto_sync = {.threshold = 10, .max_step = 300},
        .heat = heat_config_defaults(),
    };
    const struct driver *driver = driver_of(model);
    for (size_t i = 0; i < driver->key_count; i++)
        device.meter.own[i] = driver->keys[i].preset;
    return device;
}

bool device_marks_address(const struct model *model)
{
    return driver_of(model)->wire->marks_address;
}

void device_set_parity(struct meter_options *meter, enum parity parity)
{
    meter->line.parity =
        parity == PARITY_NONE && device_marks_address(meter->model) ? meter->model->line.parity : parity;
}

enum status device_parse_address(const struct model *model, const struct address_form *form, const char *text,
                                 struct address *address, struct error *error)
{
    *address = (struct address){.form = form};
    if (form->parse(text, &address->number) && address->number >= form->min && address->number <= form->max)
        return STATUS_OK;
    return error_set(error, STATUS_INVALID, "must be %s for model %s, not \"%s\"", form->spelling,
                     model->name, text);
}

enum status device_check_address(const struct model *model, const struct address_form *form,
                                 enum line_kind kind, int64_t number, struct error *error)
{
    /* Behind a Modbus TCP port there is no shared line, and many servers are unit 0. */
    const bool zero_is_broadcast = driver_of(model)->wire->zero_is_broadcast && kind != LINE_MODBUS_TCP;
    const int64_t min = form->min == 0 && zero_is_broadcast ? 1 : (int64_t)form->min;
    if (number >= min && number <= (int64_t)form->max)
        return STATUS_OK;
    return error_set(error, STATUS_INVALID,
                     "must be from %" PRId64 " to %" PRIu64 " for model %s, not %" PRId64
                     "; `heat2mqtt scan` finds a meter's address",
                     min, form->max, model->name, number);
}

enum status device_check_line(const struct model *model, enum line_kind kind, bool adds_ninth_bit,
                              struct error *error)
{
    const bool marks = device_marks_address(model);
    if (kind == LINE_MODBUS_TCP && !driver_of(model)->wire->modbus_tcp)
        return error_set(
            error, STATUS_INVALID,
            "%s does not speak Modbus, so modbus-tcp:// cannot reach it; use a serial port%s or rfc2217://",
            model->name, marks ? "" : ", tcp://");
    if (kind == LINE_LISTEN && marks)
        return error_set(error, STATUS_INVALID,
                         "%s needs a ninth bit on its address byte, which no modem is known to send; run a "
                         "gateway on site",
                         model->name);
    if (kind == LINE_RAW_TCP && marks && !adds_ninth_bit)
        return error_set(
            error, STATUS_INVALID,
            "%s needs a ninth bit: mark parity on its address byte and space parity on the rest, which a raw "
            "TCP converter cannot send; use a serial port or rfc2217://, or, if the adapter adds that bit "
            "itself, "
            "set adds_ninth_bit = true on the bus (--adds-ninth-bit)",
            model->name);
    return STATUS_OK;
}

enum status device_check_framing(const struct model *model, const struct line_settings *line,
                                 enum line_kind kind, struct error *error)
{
    const bool is_ascii = line->framing == FRAMING_ASCII;
    if (is_ascii && model && !driver_of(model)->wire->ascii)
        return error_set(error, STATUS_INVALID,
                         "%s does not speak Modbus, so it has no ASCII framing; leave the framing out",
                         model->name);
    if (is_ascii && kind == LINE_MODBUS_TCP)
        return error_set(
            error, STATUS_INVALID,
            "modbus-tcp:// has a framing of its own; leave this out and choose ASCII in the converter, or "
            "put the converter in transparent mode and use tcp://");
    if (line->has_seven_bits && !is_ascii)
        return error_set(
            error, STATUS_INVALID,
            "only Modbus ASCII fits into 7 data bits; choose the framing \"ascii\", or 8 data bits");
    return STATUS_OK;
}

enum status device_check_password(const struct model *model, const char *password, struct error *error)
{
    const struct password_rule *rule = &driver_of(model)->password;
    if (!rule->form)
        return STATUS_OK;
    uint8_t bytes[UINT8_MAX];
    size_t length = 0;
    bool fits = text_to_cp1251(password, bytes, rule->max_length, &length) && length >= rule->min_length;
    if (fits && rule->max_number > 0)
        fits = strspn(password, "0123456789") == length && strtoull(password, NULL, 10) <= rule->max_number;
    return fits ? STATUS_OK
                : error_set(error, STATUS_INVALID, "the password of model %s is %s", model->name, rule->form);
}
