/* `buses`: the ports, and which devices may share one. */
#include "../loader.h"
#include "modem.h"

#include "heat2mqtt/config/device_rules.h"
#include "heat2mqtt/line/modem.h"

#include <stdlib.h>
#include <string.h>

#define MAX_BUSES 10000
#define MAX_DEVICES_ON_BUS 512

/* One name for every spelling: a link and its target, or a converter under two schemes. */
static const char *port_identity(struct arena *arena, const char *port, enum line_kind kind)
{
    const char *separator = strstr(port, "://");
    if (kind != LINE_SERIAL && separator)
        return separator;
    char *target = realpath(port, NULL);
    const char *identity = target ? arena_string(arena, target) : port;
    free(target);
    return identity;
}

static bool load_port(struct loader *loader, struct bus_entry *entry)
{
    const config_setting_t *group = entry->bus_group;
    struct bus_config *bus = entry->bus;
    if (!cfg_require(group, "port", "\"/dev/ttyUSB0\"", loader->error) ||
        !load_text(loader, group, "port", &bus->port) ||
        !cfg_bool(group, "adds_ninth_bit", &bus->adds_ninth_bit, loader->error))
        return false;
    if (line_parse_port(bus->port, &entry->kind, loader->error) != STATUS_OK)
        return blame(loader, group, "port");
    if (entry->kind == LINE_SERIAL && !load_path(loader, group, "port", &bus->port))
        return false;
    const config_setting_t *ninth_bit = config_setting_get_member(group, "adds_ninth_bit");
    return !ninth_bit || !bus->adds_ninth_bit || entry->kind == LINE_RAW_TCP ||
           cfg_fail(ninth_bit, loader->error, "this is for tcp:// adapters only; remove it");
}

static bool claim_port(struct loader *loader, const struct bus_entry *entry)
{
    const struct bus_config *bus = entry->bus;
    if (entry->kind == LINE_LISTEN)
        return claim_modem(loader, entry->bus_group, bus);
    if (entry->kind == LINE_MODBUS_TCP) /* a server keeps its connections apart */
        return true;
    const config_setting_t *place = place_of(entry->bus_group, "port");
    const struct claim *earlier =
        name_set_claim(&loader->ports, port_identity(loader->arena, bus->port, entry->kind), place);
    return !earlier || cfg_fail(place, loader->error,
                                "duplicate port: %s is also the port on %s; list all its devices in one bus",
                                bus->port, source_text(loader, earlier->place));
}

static bool load_pin(struct loader *loader, const config_setting_t *group, const char *key,
                     const char *const *names, bool is_offered, enum pin_level *level)
{
    int index = -1;
    if (!cfg_choice(group, key, names, &index, loader->error))
        return false;
    *level = index < 0 ? PIN_UNTOUCHED : index == 0 ? PIN_HIGH : PIN_LOW;
    return index < 0 || is_offered ||
           cfg_fail(
               place_of(group, key), loader->error,
               "this kind of port has no such control line; remove the key, and set it in the converter");
}

static bool load_pins(struct loader *loader, struct bus_entry *entry)
{
    const config_setting_t *group = entry->bus_group;
    const enum line_kind kind = entry->kind;
    struct port_options *options = &entry->bus->options;
    const bool has_pins = kind == LINE_SERIAL || kind == LINE_RFC2217;
    if (!load_pin(loader, group, "rts", KEYS("high", "low"), has_pins, &options->rts) ||
        !load_pin(loader, group, "dtr", KEYS("high", "low"), has_pins, &options->dtr) ||
        !load_pin(loader, group, "rs485", KEYS("rts_high", "rts_low"), kind == LINE_SERIAL,
                  &options->rts_to_send))
        return false;
    return options->rts == PIN_UNTOUCHED || options->rts_to_send == PIN_UNTOUCHED ||
           cfg_fail(place_of(group, "rts"), loader->error,
                    "rs485 switches RTS for each request, so it cannot be steady too; remove one of the two");
}

static bool has_parity_bit(const struct device_config *device)
{
    return device->meter.line.parity == PARITY_EVEN || device->meter.line.parity == PARITY_ODD;
}

static bool check_framing(struct loader *loader, const config_setting_t *group, const struct bus_config *bus,
                          enum line_kind kind)
{
    const struct meter_options *meter = &bus->devices[bus->device_count].meter;
    const struct modem_config *modem = bus->options.modem;
    const char *key = meter->line.framing == FRAMING_ASCII ? "framing" : "data_bits";
    if (device_check_framing(meter->model, &meter->line, kind, loader->error) == STATUS_OK) {
        if (!meter->line.has_seven_bits || !modem || modem->kind != MODEM_BARS ||
            modem->interface == MODEM_AS_SET)
            return true;
        key = "data_bits";
        error_set(loader->error, STATUS_INVALID,
                  "the gateway cannot set a BARS-02's port to 7 data bits; set the meter to 8");
    }
    const config_setting_t *bus_group = config_setting_parent(config_setting_parent(group));
    return blame(loader, config_setting_get_member(group, key) ? group : bus_group, key);
}

/* Only a sheet's row with a mistake has none. */
static bool has_address(const struct device_config *device)
{
    return device->meter.address.form != NULL;
}

/* Checks the bus's newest device against the line and against each device so far, itself included. */
static bool check_neighbours(struct loader *loader, const config_setting_t *list,
                             const struct bus_config *bus, enum line_kind kind)
{
    const struct device_config *device = &bus->devices[bus->device_count];
    const config_setting_t *group = entry_at(list, bus->device_count);
    const struct model *model = device->meter.model;
    if (!has_address(device))
        return true;
    if (device_check_line(model, kind, bus->adds_ninth_bit, loader->error) != STATUS_OK)
        return blame(loader, group, "model");
    if (!check_framing(loader, group, bus, kind))
        return false;
    const bool marks = device_marks_address(model);
    for (size_t i = 0; i <= bus->device_count; i++) {
        const struct device_config *other = &bus->devices[i];
        if (!has_address(other))
            continue;
        if (other != device && address_clashes(other->meter.address, device->meter.address) &&
            driver_of(other->meter.model)->wire == driver_of(model)->wire)
            return cfg_fail(
                place_of(group, address_key(device->meter.address)), loader->error,
                "duplicate address %s: \"%s\" on %s has it on this bus too; give each meter its own",
                address_text(device->meter.address).text, other->id,
                source_text(loader, source_of(entry_at(list, i))));
        if ((marks && has_parity_bit(other)) ||
            (has_parity_bit(device) && device_marks_address(other->meter.model))) {
            const struct device_config *marking = marks ? device : other, *plain = marks ? other : device;
            return cfg_fail(place_of(group, "parity"), loader->error,
                            "\"%s\" uses %s parity, but \"%s\" (%s) takes a parity bit for the mark of an "
                            "address; use parity \"none\" on this bus, or another port",
                            plain->id, device_parities[plain->meter.line.parity], marking->id,
                            marking->meter.model->name);
        }
    }
    return true;
}

/* A model's time-out is for a wire. */
static void allow_for_modem(const config_setting_t *bus, const config_setting_t *group,
                            struct meter_options *meter)
{
    if (!config_setting_get_member(bus, "timeout_ms") && !config_setting_get_member(group, "timeout_ms") &&
        meter->timeout_ms < MODEM_TIMEOUT_MS)
        meter->timeout_ms = MODEM_TIMEOUT_MS;
}

static bool check_keys(struct loader *loader, struct bus_entry *entry)
{
    return cfg_check_keys(entry->bus_group,
                          KEYS("port", "baud", "parity", "stop_bits", "framing", "data_bits", "timeout_ms",
                               "pause_ms", "retries", "adds_ninth_bit", "rs485", "rts", "dtr", "modem",
                               "devices"),
                          loader->error);
}

static bool load_line(struct loader *loader, struct bus_entry *entry)
{
    if (!run_step(loader, check_keys, entry) || !run_step(loader, load_port, entry)) {
        entry->kind = LINE_RFC2217; /* it carries every model, so a sheet's rows can still be checked */
        return false;
    }
    return run_step(loader, load_modem, entry) && note_failure(loader, claim_port(loader, entry)) &&
           run_step(loader, load_pins, entry);
}

static bool count_devices(struct loader *loader, const config_setting_t *list)
{
    loader->device_count += entry_count(list);
    if (entry_count(list) > MAX_DEVICES_ON_BUS && cfg_origin_of(list))
        return cfg_fail(entry_at(list, MAX_DEVICES_ON_BUS), loader->error,
                        "a bus takes at most %d devices; give the rest another port or modem",
                        MAX_DEVICES_ON_BUS);
    return check_count(loader, list, MAX_DEVICES_ON_BUS) &&
           (loader->device_count <= MAX_DEVICES ||
            cfg_fail(list, loader->error, "a gateway takes at most %d devices; share them among several",
                     MAX_DEVICES));
}

bool load_bus(struct loader *loader, const config_setting_t *group, struct bus_config *bus)
{
    struct bus_entry entry = {.bus_group = group, .bus = bus};
    if (!goes_on(loader, load_line(loader, &entry)))
        return false;
    const config_setting_t *list = config_setting_get_member(group, "devices");
    const size_t count = entry_count(list);
    if (count == 0)
        return load_line_settings(loader, group, NULL);
    if (!note_failure(loader, count_devices(loader, list)))
        return false;
    bus->devices = arena_zeroed(loader->arena, count, sizeof *bus->devices);
    for (; bus->device_count < count; bus->device_count++) {
        entry.group = entry_at(list, bus->device_count);
        entry.device = &bus->devices[bus->device_count];
        if (!load_device(loader, &entry) ||
            !goes_on(loader, note_failure(loader, check_neighbours(loader, list, bus, entry.kind))))
            return false;
        if (entry.kind == LINE_LISTEN)
            allow_for_modem(group, entry.group, &entry.device->meter);
    }
    return true;
}

bool load_buses(struct loader *loader, const config_setting_t *root)
{
    struct site *site = loader->site;
    const config_setting_t *list = config_setting_get_member(root, "buses");
    if (!check_count(loader, list, MAX_BUSES))
        return false;
    site->bus_count = entry_count(list);
    site->buses = arena_zeroed(loader->arena, site->bus_count, sizeof *site->buses);
    for (size_t i = 0; i < site->bus_count; i++) {
        if (!load_bus(loader, entry_at(list, i), &site->buses[i]))
            return false;
        site->buses[i].hash = bus_hash(&site->buses[i]);
    }
    return true;
}
