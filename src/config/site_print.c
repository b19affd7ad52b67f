/* Prints a site in the syntax of its file. */
#include "loader.h"

#include "heat2mqtt/config/device_rules.h"
#include "heat2mqtt/line/modem.h"

#include <math.h>
#include <string.h>

#define HIDDEN "(hidden)"

struct printer {
    FILE *out;
    int depth;
};

static void begin(const struct printer *printer, const char *key)
{
    fprintf(printer->out, "%*s%s%s", 2 * printer->depth, "", key ? key : "", key ? " = " : "");
}

static void open_block(struct printer *printer, const char *key, char bracket)
{
    begin(printer, key);
    fprintf(printer->out, "%c\n", bracket);
    printer->depth++;
}

static void close_block(struct printer *printer, const char *ending)
{
    printer->depth--;
    begin(printer, NULL);
    fprintf(printer->out, "%s\n", ending);
}

static void close_entry(struct printer *printer, size_t index, size_t count)
{
    close_block(printer, index + 1 < count ? "}," : "}");
}

static void quote(FILE *out, const char *text, size_t length)
{
    fputc('"', out);
    for (const char *at = text; at < text + length; at++) {
        if ((uint8_t)*at < ' ' || *at == 0x7F)
            fprintf(out, "\\x%02X", (unsigned)*at);
        else
            fprintf(out, "%s%c", *at == '"' || *at == '\\' ? "\\" : "", *at);
    }
    fputc('"', out);
}

static void text(const struct printer *printer, const char *key, const char *value)
{
    if (!value)
        return;
    begin(printer, key);
    quote(printer->out, value, strlen(value));
    fputs(";\n", printer->out);
}

static void secret(const struct printer *printer, const char *key, const char *value)
{
    text(printer, key, value ? HIDDEN : NULL);
}

static void texts(const struct printer *printer, const char *key, const char *const *values, size_t count)
{
    begin(printer, key);
    fputs(count == 1 ? "" : "[", printer->out);
    for (size_t i = 0; i < count; i++) {
        fputs(i > 0 ? ", " : "", printer->out);
        quote(printer->out, values[i], strlen(values[i]));
    }
    fputs(count == 1 ? ";\n" : "];\n", printer->out);
}

static void number(const struct printer *printer, const char *key, double value)
{
    if (!isfinite(value))
        return;
    begin(printer, key);
    fprintf(printer->out, "%.12g;\n", value);
}

static void flag(const struct printer *printer, const char *key, bool value)
{
    begin(printer, key);
    fputs(value ? "true;\n" : "false;\n", printer->out);
}

static void print_gateway(struct printer *printer, const struct site *site)
{
    open_block(printer, "gateway", '{');
    text(printer, "id", site->id);
    text(printer, "state_dir", site->state_dir);
    text(printer, "timezone", zone_name(site->zone));
    flag(printer, "trust_clock", site->trust_clock);
    text(printer, "log_level", log_level_names[site->log_level]);
    number(printer, "store_limit_mb", (double)site->store_limit / (1 << 20));
    if (site->keep_hourly_days > 0)
        number(printer, "keep_hourly_days", site->keep_hourly_days);
    number(printer, "diagnostics_interval", site->diagnostics_interval);
    close_block(printer, "};");
}

static void print_tls(struct printer *printer, const struct tls_config *tls)
{
    open_block(printer, "tls", '{');
    text(printer, "ca_file", tls->ca_file);
    text(printer, "cert_file", tls->cert_file);
    text(printer, "key_file", tls->key_file);
    secret(printer, "key_password", tls->key_password);
    text(printer, "alpn", tls->alpn);
    flag(printer, "verify_host", tls->verify_host);
    close_block(printer, "};");
}

static bool is_encrypted(const struct destination_config *destination)
{
    for (size_t i = 0; i < destination->url_count; i++)
        if (strncmp(destination->urls[i], "ssl:", 4) != 0 && strncmp(destination->urls[i], "wss:", 4) != 0)
            return false;
    return true;
}

static void print_selection(const struct printer *printer, const char *key,
                            const struct point_selection *selection)
{
    if (selection->kind != SELECT_NAMES) {
        text(printer, key, selection->kind == SELECT_ALL ? "all" : "main");
        return;
    }
    begin(printer, key);
    for (size_t i = 0; i < selection->name_count; i++)
        fprintf(printer->out, "%s\"%s\"", i == 0 ? "[" : ", ", selection->names[i]);
    fputs("];\n", printer->out);
}

static void print_destination(struct printer *printer, const struct destination_config *destination)
{
    text(printer, "name", destination->name);
    texts(printer, "url", destination->shown_urls, destination->url_count);
    text(printer, "format", format_names[destination->format]);
    text(printer, "version", version_names[destination->version]);
    text(printer, "prefix", destination->prefix);
    text(printer, "client_id", destination->client_id);
    /* A user name with no password is an access token. */
    (destination->password ? text : secret)(printer, "user", destination->user);
    secret(printer, "password", destination->password);
    secret(printer, "device_key", destination->device_key);
    if (destination->device_key)
        number(printer, "token_lifetime", destination->token_lifetime);
    if (is_encrypted(destination))
        print_tls(printer, &destination->tls);
    number(printer, "keepalive", destination->keepalive);
    number(printer, "max_rate", destination->max_rate);
    number(printer, "max_payload", destination->max_payload);
    print_selection(printer, "points", &destination->points);
    print_selection(printer, "record_points", &destination->record_points);
    number(printer, "min_interval", destination->min_interval);
    number(printer, "reading_qos", destination->reading_qos);
    flag(printer, "retain", destination->retain);
    flag(printer, "will", destination->will);
    flag(printer, "commands", destination->commands);
    flag(printer, "history", destination->history);
    flag(printer, "home_assistant", destination->home_assistant);
}

static void print_limits(struct printer *printer, const struct meter_options *meter)
{
    open_block(printer, "limits", '(');
    for (size_t i = 0; i < meter->limit_count; i++) {
        open_block(printer, NULL, '{');
        text(printer, "point", meter->limits[i].point);
        number(printer, "min", meter->limits[i].min);
        number(printer, "max", meter->limits[i].max);
        close_entry(printer, i, meter->limit_count);
    }
    close_block(printer, ");");
}

static void print_alerts(struct printer *printer, const struct alert_limits *limits)
{
    open_block(printer, "alerts", '{');
    flag(printer, "enabled", limits->enabled);
    number(printer, "mass_imbalance", limits->mass_imbalance);
    number(printer, "small_dt", limits->small_dt);
    number(printer, "return_excess", limits->return_excess);
    number(printer, "heat_mismatch", limits->heat_mismatch);
    number(printer, "clock_drift", limits->clock_drift);
    number(printer, "archive_stalled", limits->archive_stalled);
    number(printer, "silent", limits->silent);
    if (limits->bound_count > 0) {
        open_block(printer, "limits", '(');
        for (size_t i = 0; i < limits->bound_count; i++) {
            open_block(printer, NULL, '{');
            text(printer, "point", limits->bounds[i].point);
            number(printer, "min", limits->bounds[i].min);
            number(printer, "max", limits->bounds[i].max);
            close_entry(printer, i, limits->bound_count);
        }
        close_block(printer, ");");
    }
    if (limits->schedule_count > 0) {
        open_block(printer, "schedule", '(');
        for (size_t i = 0; i < limits->schedule_count; i++) {
            open_block(printer, NULL, '{');
            number(printer, "outdoor", limits->schedule[i].outdoor);
            number(printer, "supply", limits->schedule[i].supply);
            number(printer, "return", limits->schedule[i].back);
            close_entry(printer, i, limits->schedule_count);
        }
        close_block(printer, ");");
    }
    close_block(printer, "};");
}

static void print_system(struct printer *printer, const struct heat_system *system)
{
    text(printer, "name", system->name);
    number(printer, "energy", system->energy);
    number(printer, "supply", system->supply);
    number(printer, "return", system->back);
    number(printer, "supply_temperature", system->supply_temperature);
    number(printer, "return_temperature", system->return_temperature);
    number(printer, "outdoor_temperature", system->outdoor_temperature);
    number(printer, "supply_pressure", system->supply_pressure);
    number(printer, "return_pressure", system->return_pressure);
    flag(printer, "open", system->is_open);
    print_alerts(printer, &system->limits);
}

static void print_heat(struct printer *printer, const struct device_config *device)
{
    const struct heat_config *heat = &device->heat;
    print_alerts(printer, &heat->limits);
    if (!model_counts_heat(device->meter.model))
        return;
    open_block(printer, "statement", '{');
    for (size_t i = 0; i < HEAD_TEXTS; i++)
        text(printer, head_text_names[i], heat->statement.texts[i]);
    text(printer, "language", language_names[heat->statement.language]);
    text(printer, "energy_unit", heat->statement.energy_unit);
    text(printer, "pressure_unit", heat->statement.pressure_unit);
    close_block(printer, "};");
    if (heat->system_count == 0)
        return;
    open_block(printer, "systems", '(');
    for (size_t i = 0; i < heat->system_count; i++) {
        open_block(printer, NULL, '{');
        print_system(printer, &heat->systems[i]);
        close_entry(printer, i, heat->system_count);
    }
    close_block(printer, ");");
}

static void print_driver_keys(const struct printer *printer, const struct meter_options *meter)
{
    const struct driver *driver = driver_of(meter->model);
    if (address_is_plain(meter->address))
        number(printer, address_key(meter->address), (double)meter->address.number);
    else
        text(printer, address_key(meter->address), address_text(meter->address).text);
    for (size_t i = 0; i < driver->key_count; i++) {
        const struct device_key *key = &driver->keys[i];
        if (key->is_flag)
            flag(printer, key->name, meter->own[i] != 0);
        else if (meter->own[i] >= key->min && meter->own[i] <= key->max)
            number(printer, key->name, meter->own[i]);
    }
}

static void print_device(struct printer *printer, const struct device_config *device)
{
    const struct meter_options *meter = &device->meter;
    text(printer, "id", device->id);
    text(printer, "name", device->name);
    text(printer, "group", device->group);
    text(printer, "model", meter->model->name);
    print_driver_keys(printer, meter);
    number(printer, "baud", meter->line.baud);
    text(printer, "parity", device_parities[meter->line.parity]);
    number(printer, "stop_bits", meter->line.stop_bits);
    if (meter->line.framing != FRAMING_RTU) {
        text(printer, "framing", device_framings[meter->line.framing]);
        number(printer, "data_bits", meter->line.has_seven_bits ? 7 : 8);
    }
    number(printer, "timeout_ms", meter->timeout_ms);
    if (meter->line.pause_ms > 0)
        number(printer, "pause_ms", meter->line.pause_ms);
    number(printer, "retries", meter->retries);
    text(printer, "timezone", zone_name(meter->zone));
    number(printer, "interval", device->interval);
    number(printer, "archive_interval", device->archive_interval);
    number(printer, "settings_interval", device->settings_interval);
    number(printer, "verify_interval", device->verify_interval);
    if (device->backfill_days >= 0)
        number(printer, "backfill_days", device->backfill_days);
    char installed[TIME_TEXT_SIZE];
    if (device->installed != TIME_UNKNOWN)
        text(printer, "installed", time_format(meter->zone, device->installed, installed));
    if (meter->serial)
        text(printer, "serial", meter->serial);
    secret(printer, "password", meter->password);
    if (device->has_order)
        text(printer, "order", device_orders[meter->model->order]);
    if (meter->has_float_order)
        text(printer, "float_order", device_orders[meter->float_order]);
    if (meter->limit_count > 0)
        print_limits(printer, meter);
    print_heat(printer, device);
    if (device->auto_sync.enabled) {
        open_block(printer, "auto_sync", '{');
        number(printer, "threshold", device->auto_sync.threshold);
        number(printer, "max_step", device->auto_sync.max_step);
        close_block(printer, "};");
    }
}

static void print_modem_bytes(const struct printer *printer, const char *key, enum modem_kind kind,
                              const struct modem_bytes *bytes)
{
    char shown[MODEM_SHOWN_SIZE];
    modem_show_bytes(kind, bytes, shown);
    text(printer, key, *shown ? shown : NULL);
}

static void print_modem(struct printer *printer, const struct modem_config *modem)
{
    char networks[MODEM_MAX_NETWORKS][MODEM_ADDRESS_SIZE + 4];
    const char *allow[MODEM_MAX_NETWORKS];
    for (size_t i = 0; i < modem->allow_count; i++) {
        network_show(&modem->allow[i], networks[i]);
        allow[i] = networks[i];
    }
    open_block(printer, "modem", '{');
    text(printer, "type", modem_kind_names[modem->kind]);
    print_modem_bytes(printer, "id", modem->kind, &modem->id);
    secret(printer, "password", modem->password.size > 0 ? "" : NULL);
    if (modem->allow_count > 0)
        texts(printer, "allow", allow, modem->allow_count);
    print_modem_bytes(printer, "heartbeat", modem->kind, &modem->heartbeat);
    if (modem->kind == MODEM_IRZ)
        flag(printer, "answer_greeting", modem->answers_greeting);
    if (modem->kind == MODEM_BARS)
        text(printer, "interface", modem_interface_names[modem->interface]);
    close_block(printer, "};");
}

static void print_bus(struct printer *printer, const struct bus_config *bus)
{
    static const char *const levels[] = {[PIN_HIGH] = "high", [PIN_LOW] = "low"};
    static const char *const directions[] = {[PIN_HIGH] = "rts_high", [PIN_LOW] = "rts_low"};
    text(printer, "port", bus->port);
    if (bus->adds_ninth_bit)
        flag(printer, "adds_ninth_bit", true);
    text(printer, "rs485", directions[bus->options.rts_to_send]);
    text(printer, "rts", levels[bus->options.rts]);
    text(printer, "dtr", levels[bus->options.dtr]);
    if (bus->options.modem)
        print_modem(printer, bus->options.modem);
    open_block(printer, "devices", '(');
    for (size_t i = 0; i < bus->device_count; i++) {
        open_block(printer, NULL, '{');
        print_device(printer, &bus->devices[i]);
        close_entry(printer, i, bus->device_count);
    }
    close_block(printer, ");");
}

static void print_access(struct printer *printer, const struct site *site)
{
    open_block(printer, "access", '{');
    text(printer, "anonymous", level_names[site->anonymous]);
    open_block(printer, "users", '(');
    for (size_t i = 0; i < site->user_count; i++) {
        const struct user_config *user = &site->users[i];
        open_block(printer, NULL, '{');
        text(printer, "name", user->name);
        text(printer, "level", level_names[user->level]);
        secret(printer, "password_hash", user->password_hash);
        secret(printer, "signing_key", user->signing_key);
        flag(printer, "signed_only", user->signed_only);
        if (user->devices)
            texts(printer, "devices", user->devices, user->device_count);
        close_entry(printer, i, site->user_count);
    }
    close_block(printer, ");");
    close_block(printer, "};");
}

static void print_extras(struct printer *printer, const struct site *site)
{
    open_block(printer, "home_assistant", '{');
    flag(printer, "enabled", site->home_assistant.enabled);
    text(printer, "prefix", site->home_assistant.prefix);
    close_block(printer, "};");
    open_block(printer, "web", '{');
    flag(printer, "enabled", site->web.enabled);
    text(printer, "address", site->web.address);
    number(printer, "port", site->web.port);
    flag(printer, "login", site->web.login);
    if (site->web.cert_file) {
        open_block(printer, "tls", '{');
        text(printer, "cert_file", site->web.cert_file);
        text(printer, "key_file", site->web.key_file);
        close_block(printer, "};");
    }
    close_block(printer, "};");
}

void site_print(const struct site *site, FILE *out)
{
    struct printer printer = {.out = out};
    print_gateway(&printer, site);
    open_block(&printer, "mqtt", '(');
    for (size_t i = 0; i < site->destination_count; i++) {
        open_block(&printer, NULL, '{');
        print_destination(&printer, &site->destinations[i]);
        close_entry(&printer, i, site->destination_count);
    }
    close_block(&printer, ");");
    text(&printer, "models_dir", site->models_dir);
    open_block(&printer, "buses", '(');
    for (size_t i = 0; i < site->bus_count; i++) {
        open_block(&printer, NULL, '{');
        print_bus(&printer, &site->buses[i]);
        close_entry(&printer, i, site->bus_count);
    }
    close_block(&printer, ");");
    print_access(&printer, site);
    print_extras(&printer, site);
}
