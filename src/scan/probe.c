/* The questions that a scan asks, and the identification of what answers. */
#include "search.h"

#include "heat2mqtt/config/device_rules.h"
#include "heat2mqtt/model/rules.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/text.h"

#include <string.h>

#define IDENTIFY_TURNS 5
#define WAIT_MARGIN_MS 30U
#define CONFIRMATION_MARGIN_MS 200U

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

/* One short exchange. An error code shows a device as well as a value does. */
static enum scan_response probe(struct scan *scan, const struct model *model, struct scan_find *find,
                                uint32_t wait_ms)
{
    struct meter_options options = options_for(scan, model, find);
    options.timeout_ms = wait_ms;
    options.retries = 0;
    struct meter *meter = meter_new(&options, scan->line);
    const struct line_stats before = line_stats(scan->line);
    struct identity identity = {0};
    const enum status status = meter->driver->probe
                                   ? meter->driver->probe(meter, scan->request.model != NULL, &scan->error)
                                   : meter->driver->identify(meter, &identity, &scan->error);
    const struct line_stats after = line_stats(scan->line);
    const bool is_converter_alone = status == STATUS_TIMEOUT && meter->peer.has_error_reply;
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

/* Tries each model of the protocol. False when the scan must end. */
static bool identify(struct scan *scan, const struct model *likeliest, struct scan_find *find)
{
    for (unsigned turn = 0; turn < IDENTIFY_TURNS; turn++) {
        for (size_t i = 0; i < catalog_count(scan->catalog) && !find->model; i++) {
            const struct model *model =
                catalog_find(scan->catalog, catalog_name(scan->catalog, i), &scan->error);
            if (model && turn_of(scan, model, likeliest) == turn && driver_of(model)->wire == find->wire &&
                driver_of(model)->identify && (model_is_recognisable(model) || turn == 0) &&
                ends_scan(identify_as(scan, model, find)))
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
    if (find->wire->unused_address != 0 && !scan->request.has_addresses) {
        struct scan_find trial = *find;
        trial.address.number = find->wire->unused_address;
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
static bool is_known(const struct scan *scan, const struct wire_protocol *wire, struct address address,
                     const char *serial)
{
    for (const struct scan_find *find = scan->finds; find < scan->finds + scan->find_count; find++) {
        if (find->wire == wire && address_equal(find->address, address) &&
            (!serial || strcmp(serial, find->identity.serial) == 0))
            return true;
    }
    return false;
}

static enum scan_response ask(struct scan *scan, struct scan_setting *setting, struct address address,
                              uint32_t wait_ms)
{
    if (is_known(scan, setting->wire, address, NULL))
        return RESPONSE_NONE;
    struct scan_find find = {.wire = setting->wire, .line = setting->line, .address = address};
    const enum scan_response response = probe(scan, setting->model, &find, wait_ms);
    if (response != RESPONSE_ANSWER)
        return response;
    if (!identify(scan, setting->model, &find))
        return RESPONSE_ABORT;
    /* Where a protocol has only known models, an answer that none of them gives was a late one, or noise. */
    if (!find.model && !find.wire->is_open_standard)
        return RESPONSE_OTHER_FRAME;
    add_find(scan, setting, &find);
    return RESPONSE_ANSWER;
}

enum scan_response scan_ask(struct scan *scan, struct scan_setting *setting, uint32_t address,
                            uint32_t wait_ms)
{
    return ask(scan, setting, (struct address){address, driver_of(setting->model)->addresses}, wait_ms);
}

/* The context of a driver's `discover`. */
struct discoveries {
    struct scan *scan;
    struct scan_setting *setting;
    uint32_t wait_ms;
    bool must_end;
};

static bool ask_suspect(void *context, struct address address)
{
    struct discoveries *search = context;
    search->must_end = ask(search->scan, search->setting, address, search->wait_ms) == RESPONSE_ABORT;
    return !search->must_end;
}

static void add_discovered(void *context, struct address address, const char *serial)
{
    const struct discoveries *search = context;
    struct scan_find find = {.model = search->setting->model,
                             .wire = search->setting->wire,
                             .line = search->setting->line,
                             .address = address,
                             .latency_ms = search->setting->wait_ms};
    text_copy(find.identity.serial, sizeof find.identity.serial, serial);
    if (!is_known(search->scan, find.wire, address, serial))
        add_find(search->scan, search->setting, &find);
}

static void show_progress(void *context, const char *what, uint32_t done, uint32_t total)
{
    const struct scan_observer *observer = &((const struct discoveries *)context)->scan->observer;
    observer->progress(observer->context, what, done, total);
}

bool scan_broadcast(struct scan *scan, struct scan_setting *setting, uint32_t wait_ms)
{
    struct discoveries search = {scan, setting, wait_ms, false};
    const struct bus_search discovery = {
        .line = scan->line,
        .settings = setting->line,
        .timeout_ms = wait_ms,
        .suspect = ask_suspect,
        .found = add_discovered,
        .progress = show_progress,
        .context = &search,
    };
    return !setting->discoverer ||
           (!ends_scan(setting->discoverer->discover(&discovery, &scan->error)) && !search.must_end);
}
