/* The counters of a bus and its devices, for any thread. */
#include "bus.h"

#include "heat2mqtt/line/modem.h"
#include "heat2mqtt/util/json.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define LOAD_PERIOD_US (30 * US_PER_SECOND)

/* The share of time spent in exchanges, over the last full period or else since the start. */
static double measure_load(struct bus *bus, int64_t busy_us)
{
    const int64_t now = clock_now_us();
    const int64_t elapsed = later(now - bus->load_since_us, 1);
    if (elapsed >= LOAD_PERIOD_US || bus->load_busy_us == 0)
        bus->load = fmin(1, (double)(busy_us - bus->load_busy_us) / (double)elapsed);
    if (elapsed >= LOAD_PERIOD_US) {
        bus->load_since_us = now;
        bus->load_busy_us = busy_us;
    }
    return round(bus->load * 1000) / 1000;
}

static void write_modem_id(const struct bus *bus, const char *key, struct buffer *out)
{
    char id[MODEM_SHOWN_SIZE];
    modem_show_bytes(bus->config->options.modem->kind, &bus->config->options.modem->id, id);
    json_string(out, key, id);
}

/* Modems share a listening port, and buses a Modbus TCP server. Each then needs a name beside the port. */
static void write_place(const struct bus *bus, struct buffer *out)
{
    json_string(out, "port", bus->config->port);
    if (bus->place_on_port == 0)
        return;
    if (bus->modem) {
        write_modem_id(bus, "bus", out);
    } else {
        char place[sizeof "#18446744073709551615"];
        snprintf(place, sizeof place, "#%zu", bus->place_on_port);
        json_string(out, "bus", bus->config->device_count > 0 ? bus->config->devices[0].id : place);
    }
}

static void write_modem(const struct bus *bus, struct buffer *out)
{
    const struct modem_status status = modem_status(bus->line);
    json_open(out, "modem");
    json_string(out, "type", modem_kind_names[bus->config->options.modem->kind]);
    write_modem_id(bus, "id", out);
    json_bool(out, "connected", status.connected);
    json_string(out, "address", *status.address ? status.address : NULL);
    json_number(out, "signal", status.signal == MODEM_NO_SIGNAL ? (double)NAN : status.signal);
    json_integer(out, "calls", (int64_t)status.calls);
    json_close(out);
}

void strangers_diagnostics(const struct zone *zone, struct buffer *out)
{
    struct stranger *strangers = memory_zeroed(MODEM_MAX_STRANGERS, sizeof *strangers);
    const size_t count = modem_server_strangers(strangers);
    json_open_array(out, "unknown_modems");
    for (const struct stranger *stranger = strangers; stranger < strangers + count; stranger++) {
        json_open(out, NULL);
        json_string(out, "port", stranger->port);
        json_string(out, "type", modem_kind_names[stranger->kind]);
        json_string(out, "id", stranger->id);
        json_string(out, "address", stranger->address);
        json_string(out, "reason", stranger->reason);
        json_integer(out, "calls", (int64_t)stranger->calls);
        json_time(out, "time", zone, stranger->last_utc);
        json_close(out);
    }
    json_close_array(out);
    free(strangers);
}

void bus_diagnostics(struct bus *bus, struct buffer *out)
{
    const struct line_stats stats = line_stats(bus->line);
    const struct {
        const char *name;
        uint64_t count;
    } counters[] = {{"exchanges", stats.exchanges},
                    {"timeouts", stats.timeouts},
                    {"bad_frames", stats.bad_frames},
                    {"noise_bytes", stats.noise_bytes},
                    {"echoes", stats.echoes},
                    {"foreign_frames", stats.foreign_frames},
                    {"bytes_sent", stats.bytes_sent},
                    {"bytes_received", stats.bytes_received},
                    {"opens", stats.opens}};
    json_open(out, NULL);
    write_place(bus, out);
    pthread_mutex_lock(&bus->lock);
    json_bool(out, "up", !bus->line_is_down);
    json_number(out, "load", measure_load(bus, stats.busy_us));
    pthread_mutex_unlock(&bus->lock);
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        json_integer(out, counters[i].name, (int64_t)counters[i].count);
    if (bus->modem)
        write_modem(bus, out);
    json_close(out);
}

static void write_archives(const struct device *device, struct buffer *out)
{
    const struct meter_options *options = &device->config->meter;
    json_open(out, "archives");
    for (size_t i = 0; i < options->model->archive_count; i++) {
        const struct archive_stats *stats = &device->stats.archives[i];
        json_open(out, options->model->archives[i].name);
        json_integer(out, "seq", (int64_t)stats->seq);
        json_time(out, "newest", options->zone, stats->newest_utc ? stats->newest_utc : TIME_UNKNOWN);
        json_integer(out, "backlog", stats->backlog);
        json_string(out, "status", status_name(stats->status));
        json_close(out);
    }
    json_close(out);
}

static void write_device(const struct device *device, struct buffer *out)
{
    const struct device_stats *stats = &device->stats;
    json_open(out, device->config->id);
    json_string(out, "name", device->config->name);
    json_string(out, "model", device->config->meter.model->name);
    write_place(device->bus, out);
    if (device->bus->modem)
        write_modem_id(device->bus, "modem", out);
    json_bool(out, "online", stats->availability == AVAILABILITY_ONLINE);
    json_string(out, "status", status_name(stats->status));
    json_string(out, "error", stats->error);
    json_integer(out, "readings", (int64_t)stats->readings);
    json_integer(out, "failures", (int64_t)stats->failures);
    json_integer(out, "overruns", (int64_t)stats->overruns);
    json_integer(out, "max_late_ms", stats->latest_start_us / US_PER_MS);
    json_number(out, "clock_drift", round(device_clock_drift(device)));
    write_archives(device, out);
    json_close(out);
}

void bus_device_diagnostics(struct bus *bus, struct buffer *out)
{
    pthread_mutex_lock(&bus->lock);
    for (size_t i = 0; i < bus->config->device_count; i++)
        write_device(&bus->devices[i], out);
    pthread_mutex_unlock(&bus->lock);
}

bool device_is_catching_up(const struct device *device, bool with_hours)
{
    const struct model *model = device->config->meter.model;
    bool has_backlog = false;
    pthread_mutex_lock(&device->bus->lock);
    for (size_t i = 0; device->stats.availability == AVAILABILITY_ONLINE && i < model->archive_count; i++)
        has_backlog |= (with_hours || archive_is_permanent(&model->archives[i])) &&
                       device->stats.archives[i].backlog > 0;
    pthread_mutex_unlock(&device->bus->lock);
    return has_backlog;
}
