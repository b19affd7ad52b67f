/* Tells whether a meter is still the one that a command was meant for. */
#include "heat2mqtt/command/binding.h"

#include "heat2mqtt/line/modem.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/text.h"

#include <string.h>

uint64_t binding_place(const struct bus_config *bus, const struct device_config *device)
{
    const struct meter_options *meter = &device->meter;
    const struct modem_config *modem = bus->options.modem;
    uint64_t key = bytes_hash_text(BYTES_HASH_START, address_text(meter->address).text);
    key = bytes_hash_text(bytes_hash_text(key, meter->model->name), meter->serial ? meter->serial : "");
    key = bytes_hash_text(key, bus->port);
    return modem ? bytes_hash(key, modem->id.bytes, modem->id.size) : key;
}

bool binding_load(struct meter_binding *binding, struct database *database, const struct bus_config *bus,
                  const struct device_config *device, struct result *result)
{
    struct error error;
    *binding = (struct meter_binding){.place = binding_place(bus, device)};
    /* A configured number is newer than the store's after a replacement, and is checked anyway. */
    return device->meter.serial ||
           audit_known_serial(database, device->id, binding->serial, sizeof binding->serial, &error) ==
               STATUS_OK ||
           result_fail(result, OUTCOME_FAILED,
                       "nothing was written, because the store cannot say which meter this is: %s",
                       error.text);
}

void binding_adopt(struct meter_binding *binding, const struct meter *meter)
{
    if (!*binding->serial && meter->is_identified)
        text_copy(binding->serial, sizeof binding->serial, meter->identity.serial);
}

enum status binding_check(const struct meter_binding *binding, const struct meter *meter, enum status status,
                          struct error *error)
{
    if (!binding)
        return status;
    const char *serial = meter->identity.serial;
    if (status == STATUS_OK && *binding->serial && *serial && strcmp(serial, binding->serial) != 0)
        status =
            error_set(error, STATUS_WRONG_MODEL,
                      "another meter answers at address %s: number %s, not %s; once the gateway has read "
                      "it, send the command again if it is meant for this one",
                      peer_address(&meter->peer).text, serial, binding->serial);
    if (status != STATUS_WRONG_MODEL)
        return status;
    error_prefix(error, "nothing was written: ");
    return error->status = STATUS_INVALID;
}
