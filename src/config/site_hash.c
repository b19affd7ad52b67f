/* Fingerprints of the values in effect, by which a reload tells what has changed. */
#include "loader.h"

#include "heat2mqtt/line/modem.h"
#include "heat2mqtt/util/bytes.h"

#include <sys/stat.h>

#define MIX(hash, value) ((hash) = bytes_hash(hash, &(value), sizeof(value)))

static uint64_t mix_texts(uint64_t hash, const char *const *texts, size_t count)
{
    for (size_t i = 0; i < count; i++)
        hash = bytes_hash_text(hash, texts[i] ? texts[i] : "");
    return hash;
}

static uint64_t mix_device(uint64_t hash, const struct device_config *device)
{
    const struct meter_options *meter = &device->meter;
    const char *const texts[] = {device->id,      device->name, meter->model->name, zone_name(meter->zone),
                                 meter->password, meter->serial};
    const double numbers[] = {device->interval,
                              device->archive_interval,
                              device->settings_interval,
                              device->verify_interval,
                              device->backfill_days,
                              device->auto_sync.enabled,
                              device->auto_sync.threshold,
                              device->auto_sync.max_step,
                              meter->line.baud,
                              meter->line.parity,
                              meter->line.stop_bits,
                              meter->line.pause_ms,
                              meter->line.framing,
                              meter->line.has_seven_bits,
                              meter->model->order,
                              meter->timeout_ms,
                              meter->retries,
                              (double)meter->address.number,
                              meter->has_float_order,
                              meter->float_order};
    hash = mix_texts(hash, texts, COUNT_OF(texts));
    MIX(hash, numbers);
    MIX(hash, meter->model->file->hash);
    MIX(hash, device->installed);
    /* A console compares its hash with that of the running gateway, which may be a release without these. */
    const struct driver *driver = driver_of(meter->model);
    if (!address_is_plain(meter->address) || meter->address.form != driver->addresses)
        hash = bytes_hash_text(bytes_hash_text(hash, address_key(meter->address)),
                               address_text(meter->address).text);
    hash = bytes_hash(hash, meter->own, driver->key_count * sizeof *meter->own);
    for (size_t i = 0; i < meter->limit_count; i++) {
        hash = bytes_hash_text(hash, meter->limits[i].point);
        MIX(hash, meter->limits[i].min);
        MIX(hash, meter->limits[i].max);
    }
    return heat_hash(hash, &device->heat);
}

static uint64_t line_hash(const struct bus_config *bus)
{
    uint64_t hash = bytes_hash_text(BYTES_HASH_START, bus->port);
    const enum pin_level pins[] = {bus->options.rts, bus->options.dtr, bus->options.rts_to_send};
    MIX(hash, bus->adds_ninth_bit);
    MIX(hash, pins);
    if (bus->options.modem)
        MIX(hash, *bus->options.modem);
    return hash;
}

uint64_t bus_hash(const struct bus_config *bus)
{
    uint64_t hash = line_hash(bus);
    for (size_t i = 0; i < bus->device_count; i++)
        hash = mix_device(hash, &bus->devices[i]);
    return hash;
}

uint64_t bus_hash_in_any_order(const struct bus_config *bus)
{
    const uint64_t line = line_hash(bus);
    uint64_t sum = 0;
    for (size_t i = 0; i < bus->device_count; i++)
        sum += mix_device(line, &bus->devices[i]);
    return sum;
}

/* A renewed certificate keeps its path, and a reload should still pick it up. */
static uint64_t mix_file(uint64_t hash, const char *path)
{
    struct stat status;
    if (path && stat(path, &status) == 0) {
        MIX(hash, status.st_size);
        MIX(hash, status.st_mtim.tv_sec);
        MIX(hash, status.st_mtim.tv_nsec);
    }
    return hash;
}

static uint64_t mix_selection(uint64_t hash, const struct point_selection *selection)
{
    MIX(hash, selection->kind);
    return mix_texts(hash, selection->names, selection->name_count);
}

uint64_t destination_hash(const struct site *site, const struct destination_config *destination)
{
    const struct tls_config *tls = &destination->tls;
    const char *const texts[] = {site->id,
                                 destination->name,
                                 destination->prefix,
                                 destination->client_id,
                                 destination->user,
                                 destination->password,
                                 destination->device_key,
                                 tls->ca_file,
                                 tls->cert_file,
                                 tls->key_file,
                                 tls->key_password,
                                 tls->alpn,
                                 destination->home_assistant ? site->home_assistant.prefix : NULL};
    const double numbers[] = {destination->format,        destination->version,      destination->keepalive,
                              destination->max_rate,      destination->max_payload,  destination->retain,
                              destination->will,          destination->commands,     destination->history,
                              tls->verify_host,           destination->min_interval, destination->reading_qos,
                              destination->token_lifetime};
    uint64_t hash = mix_texts(BYTES_HASH_START, texts, COUNT_OF(texts));
    hash = mix_selection(mix_selection(hash, &destination->points), &destination->record_points);
    hash = mix_texts(hash, destination->urls, destination->url_count);
    MIX(hash, numbers);
    return mix_file(mix_file(mix_file(hash, tls->ca_file), tls->cert_file), tls->key_file);
}
