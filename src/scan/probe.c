/* The questions that a scan asks, and the identification of what answers. */
#include "search.h"

#include "heat2mqtt/config/device_rules.h"
#include "heat2mqtt/drivers/etr_discovery.h"
#include "heat2mqtt/model/rules.h"
#include "heat2mqtt/protocol/modbus.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"

#include <string.h>

#define RESERVED_ADDRESS 253 /* no Modbus device may have it */
#define IDENTIFY_TURNS 5
#define WAIT_MARGIN_MS 30U
#define CONFIRMATION_MARGIN_MS 200U
#define PORT_REGISTERS 4 /* from a TVK's address on one port to that on the other */

static bool ends_scan(enum status status)
{
    return status == STATUS_CANCELLED || status == STATUS_LINE_DOWN;
}

static struct meter_options options_for(struct scan *scan, const struct model *model,
                                        const struct scan_find *find)
{
    struct meter_options options = device_defaults(model, zone_find("UTC", &scan->error)).meter;
    options.line = find->line;
    options.address = find->address;
    options.retries = 1;
    if (options.timeout_ms < 2 * find->latency_ms)
        options.timeout_ms = 2 * find->latency_ms;
    return options;
}

/* Asks for what the model would, if the user has named one. Otherwise register 0 may be half of a value,
 * which some devices answer with the whole of it. */
static enum status probe_modbus(struct scan *scan, struct peer *peer)
{
    const struct register_span own = peer->model_reads[0];
    uint8_t values[EXCHANGE_MAX_FRAME];
    if (scan->request.model && own.count > 0)
        return modbus_read(peer, (enum modbus_function)own.function, own.address, own.count, values,
                           &scan->error);
    const enum status status = modbus_read(peer, MODBUS_READ_HOLDING, 0, 1, values, &scan->error);
    return status == STATUS_BAD_REPLY ? modbus_read(peer, MODBUS_READ_HOLDING, 0, 2, values, &scan->error)
                                      : status;
}

/* One short exchange. A Modbus exception shows a device as well as a value does. */
static enum scan_response probe(struct scan *scan, const struct model *model, struct scan_find *find,
                                uint32_t wait_ms)
{
    struct meter_options options = options_for(scan, model, find);
    options.timeout_ms = wait_ms;
    options.retries = 0;
    struct meter *meter = meter_new(&options, scan->line);
    const struct line_stats before = line_stats(scan->line);
    struct identity identity = {0};
    const enum status status = find->family == WIRE_MODBUS
                                   ? probe_modbus(scan, &meter->peer)
                                   : meter->driver->identify(meter, &identity, &scan->error);
    const struct line_stats after = line_stats(scan->line);
    const bool is_converter_alone = status == STATUS_TIMEOUT && modbus_last_exception(&meter->peer) >= 0;
    const bool answered = meter->peer.replied_us > 0 && !is_converter_alone;
    if (answered)
        find->latency_ms = (uint32_t)((after.busy_us - before.busy_us) / US_PER_MS /
                                      (int64_t)(after.exchanges - before.exchanges));
    scan->heard_us = answered ? meter->peer.replied_us : clock_now_us();
    meter_free(meter);

    if (ends_scan(status))
        return RESPONSE_ABORT;
    if (answered)
        return RESPONSE_ANSWER;
    if (after.foreign_frames > before.foreign_frames)
        return RESPONSE_OTHER_FRAME;
    return after.noise_bytes > before.noise_bytes ? RESPONSE_NOISE : RESPONSE_NONE;
}

static enum status identify_as(struct scan *scan, const struct model *model, struct scan_find *find)
{
    const struct meter_options options = options_for(scan, model, find);
    struct meter *meter = meter_new(&options, scan->line);
    const enum status status = meter_identify(meter, &scan->error);
    if (meter->is_identified) {
        find->model = model;
        find->identity = meter->identity;
    }
    meter_free(meter);
    return status;
}

/* A model with an `identity` goes by a name or a type code. It is tried before those with a driver's own
 * test, which may be no more than a plausible look. The likeliest goes first among its kind. */
static unsigned turn_of(const struct scan *scan, const struct model *model, const struct model *likeliest)
{
    return model == scan->request.model ? 0 : (model->identity ? 1U : 3U) + (model != likeliest);
}

/* Tries each model of the family. False when the scan must end. */
static bool identify(struct scan *scan, const struct model *likeliest, struct scan_find *find)
{
    for (unsigned turn = 0; turn < IDENTIFY_TURNS; turn++) {
        for (size_t i = 0; i < catalog_count(scan->catalog) && !find->model; i++) {
            const struct model *model =
                catalog_find(scan->catalog, catalog_name(scan->catalog, i), &scan->error);
            if (model && turn_of(scan, model, likeliest) == turn &&
                driver_of(model)->family == find->family && driver_of(model)->identify &&
                (model_is_recognisable(model) || turn == 0) && ends_scan(identify_as(scan, model, find)))
                return false;
        }
    }
    return true;
}

/* A USB port or a virtual one works at any setting; the model's own is then the one to print. */
static void prefer_model_settings(struct scan *scan, struct scan_find *find)
{
    struct line_settings own = find->model->line;
    own.framing = find->line.framing;
    struct line_settings candidates[] = {own, own};
    candidates[1].baud = find->line.baud;
    if (scan->request.parity >= 0 || scan->request.data_bits > 0 || !scan_sets_speed(scan))
        return;
    for (size_t i = scan->request.baud > 0; i < COUNT_OF(candidates); i++) {
        struct scan_find trial = *find;
        trial.line = candidates[i];
        if (trial.line.baud == find->line.baud && trial.line.parity == find->line.parity &&
            !find->line.has_seven_bits)
            return;
        if (probe(scan, find->model, &trial, 2 * find->latency_ms + CONFIRMATION_MARGIN_MS) ==
            RESPONSE_ANSWER) {
            find->line = trial.line;
            return;
        }
    }
}

/* Read against UTC, a clock's drift is the offset of the zone that it keeps. */
static void read_clock(struct scan *scan, struct scan_find *find)
{
    if (!driver_of(find->model)->read_clock)
        return;
    const struct meter_options options = options_for(scan, find->model, find);
    struct meter *meter = meter_new(&options, scan->line);
    struct error error;
    find->has_clock = meter_identify(meter, &error) == STATUS_OK &&
                      meter_clock_drift(meter, &find->clock_wall, &find->clock_offset, &error) == STATUS_OK;
    meter_free(meter);
}

static void add_find(struct scan *scan, struct scan_setting *setting, struct scan_find *find)
{
    if (find->model) {
        prefer_model_settings(scan, find);
        read_clock(scan, find);
    }
    if (find->family == WIRE_MODBUS && !scan->request.has_addresses) {
        struct scan_find trial = *find;
        trial.address = RESERVED_ADDRESS;
        find->answers_any_address =
            probe(scan, setting->model, &trial, 2 * find->latency_ms + WAIT_MARGIN_MS) == RESPONSE_ANSWER;
    }
    /* Its neighbours are likely to be as quick. */
    if (scan->request.timeout_ms == 0 && find->latency_ms + WAIT_MARGIN_MS < setting->wait_ms)
        setting->wait_ms = find->latency_ms + WAIT_MARGIN_MS;
    setting->has_find = true;
    if (scan->find_count < SCAN_MAX_FINDS)
        scan->finds[scan->find_count++] = *find;
    scan_report_find(scan, find);
}

/* `serial` may be NULL. */
static bool is_known(const struct scan *scan, enum wire_family family, uint8_t address, const char *serial)
{
    for (const struct scan_find *find = scan->finds; find < scan->finds + scan->find_count; find++) {
        if (find->family == family && find->address == address &&
            (!serial || strcmp(serial, find->identity.serial) == 0))
            return true;
    }
    return false;
}

enum scan_response scan_ask(struct scan *scan, struct scan_setting *setting, uint8_t address,
                            uint32_t wait_ms)
{
    if (is_known(scan, setting->family, address, NULL))
        return RESPONSE_NONE;
    struct scan_find find = {.family = setting->family, .line = setting->line, .address = address};
    const enum scan_response response = probe(scan, setting->model, &find, wait_ms);
    if (response != RESPONSE_ANSWER)
        return response;
    if (!identify(scan, setting->model, &find))
        return RESPONSE_ABORT;
    /* An IM2300's reply names no address, so it may have been a late one. */
    if (!find.model && find.family != WIRE_MODBUS)
        return RESPONSE_OTHER_FRAME;
    add_find(scan, setting, &find);
    return RESPONSE_ANSWER;
}

/* A TVK answers address 0, and holds the address of each of its two ports. */
static bool ask_address_zero(struct scan *scan, struct scan_setting *setting, uint32_t wait_ms)
{
    struct peer peer = {.line = scan->line, .settings = setting->line, .timeout_ms = wait_ms};
    uint8_t request[] = {MODBUS_READ_HOLDING, 0, 0, 0, PORT_REGISTERS + 1};
    bytes_put_be16(request + 1, setting->address_registers);
    struct modbus_call call = {
        .request = request, .request_size = sizeof request, .expected_size = 2 + 2 * (PORT_REGISTERS + 1)};
    const enum status status = modbus_call(&peer, &call, &scan->error);
    if (status != STATUS_OK)
        return !ends_scan(status);
    const uint8_t addresses[] = {call.responder, call.reply[3], call.reply[3 + 2 * PORT_REGISTERS]};
    for (size_t i = 0; i < COUNT_OF(addresses); i++) {
        if (addresses[i] != 0 && scan_ask(scan, setting, addresses[i], wait_ms) == RESPONSE_ABORT)
            return false;
    }
    return true;
}

struct regulator_search {
    struct scan *scan;
    struct scan_setting *setting;
};

static void add_regulator(void *context, const struct etr_unit *unit)
{
    const struct regulator_search *search = context;
    struct scan_find find = {.model = search->setting->model,
                             .family = WIRE_ETR,
                             .line = search->setting->line,
                             .address = unit->address,
                             .latency_ms = search->setting->wait_ms};
    memcpy(find.identity.serial, unit->serial, sizeof unit->serial);
    if (!is_known(search->scan, WIRE_ETR, unit->address, unit->serial))
        add_find(search->scan, search->setting, &find);
}

static void show_digits(void *context, size_t digits)
{
    const struct scan_observer *observer = &((const struct regulator_search *)context)->scan->observer;
    observer->progress(observer->context, "digits of an ETR-02M's serial number", (uint32_t)digits,
                       ETR_SERIAL_DIGITS);
}

bool scan_broadcast(struct scan *scan, struct scan_setting *setting, uint32_t wait_ms)
{
    if (setting->address_registers)
        return ask_address_zero(scan, setting, wait_ms);
    if (setting->family != WIRE_ETR)
        return true;
    const struct etr_search search = {
        .line = scan->line,
        .settings = setting->line,
        .timeout_ms = wait_ms,
        .found = add_regulator,
        .progress = show_digits,
        .context = &(struct regulator_search){scan, setting},
    };
    return !ends_scan(etr_discover(&search, &scan->error));
}
