/* `mqtt`: one destination, or a list of them. */
#include "../broker_url.h"
#include "../loader.h"

#include "heat2mqtt/util/bytes.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define MAX_DESTINATIONS 16
#define MAX_URLS 16
#define MQTT_MAX_PACKET 268435455
#define MAX_ALPN_LENGTH 255
#define MAX_POINT_NAMES 1024
#define MAX_DEVICE_KEY_LENGTH 88 /* 64 bytes in Base64 */
#define LETTERS_AND_DIGITS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"

const char *const format_names[] = {"native", "thingsboard", "azure", NULL};
const char *const version_names[] = {"auto", "5", "3.1.1", NULL};

/* What each platform's documents allow. The rates fit their smallest hosted plans. */
static const struct destination_config format_defaults[] = {
    [FORMAT_NATIVE] = {.retain = true, .will = true},
    [FORMAT_THINGSBOARD] = {.max_rate = 10, .max_payload = 65536},
    [FORMAT_AZURE] = {.version = MQTT_VERSION_311, .max_rate = 10, .max_payload = 262144},
};

static bool load_version(struct loader *loader, const config_setting_t *group,
                         struct destination_config *destination)
{
    const config_setting_t *setting = place_of(group, "version");
    int version = (int)destination->version;
    double number = 0;
    if (config_setting_is_number(setting)) {
        if (!cfg_number(group, "version", 5, 5, &number, loader->error))
            return cfg_fail(setting, loader->error, "must be \"auto\", \"5\" or \"3.1.1\"");
        version = MQTT_VERSION_5;
    } else if (!cfg_choice(group, "version", version_names, &version, loader->error)) {
        return false;
    }
    destination->version = (enum mqtt_version)version;
    return destination->format != FORMAT_AZURE || version != MQTT_VERSION_5 ||
           cfg_fail(setting, loader->error, "Azure IoT Hub speaks only MQTT 3.1.1; leave this key out");
}

static bool load_tls(struct loader *loader, const config_setting_t *group, struct tls_config *tls)
{
    tls->verify_host = true;
    if (!group)
        return true;
    if (!cfg_check_keys(group,
                        KEYS("ca_file", "cert_file", "key_file", "key_password", "key_password_file", "alpn",
                             "verify_host"),
                        loader->error) ||
        !load_readable_path(loader, group, "ca_file", &tls->ca_file) ||
        !load_readable_path(loader, group, "cert_file", &tls->cert_file) ||
        !load_readable_path(loader, group, "key_file", &tls->key_file) ||
        !load_secret(loader, group, "key_password", &tls->key_password) ||
        !load_text(loader, group, "alpn", &tls->alpn) ||
        !cfg_bool(group, "verify_host", &tls->verify_host, loader->error))
        return false;
    if (tls->alpn && strlen(tls->alpn) > MAX_ALPN_LENGTH)
        return cfg_fail(place_of(group, "alpn"), loader->error, "must have at most %d bytes",
                        MAX_ALPN_LENGTH);
    return !tls->key_file || cfg_require(group, "cert_file", "\"client.crt\"", loader->error);
}

/* Fills a credential from a URL unless another has been given. */
static bool agree(const char **held, const char *offered)
{
    if (!*held)
        *held = offered;
    return !offered || strcmp(*held, offered) == 0;
}

static bool load_urls(struct loader *loader, const config_setting_t *group,
                      struct destination_config *destination, struct broker_url *first)
{
    const config_setting_t *list = config_setting_get_member(group, "urls");
    if (list && config_setting_get_member(group, "url"))
        return cfg_fail(list, loader->error, "url is set too; keep one of the two");
    list = list ? list : config_setting_get_member(group, "url");
    if (entry_count(list) == 0)
        return cfg_fail(group, loader->error, "url is missing; add url = \"tcp://127.0.0.1:1883\";");
    if (!check_count(loader, list, MAX_URLS))
        return false;
    const bool wants_tls = config_setting_get_member(group, "tls") != NULL;
    destination->url_count = entry_count(list);
    destination->urls = arena_zeroed(loader->arena, destination->url_count, sizeof(const char *));
    destination->shown_urls = arena_zeroed(loader->arena, destination->url_count, sizeof(const char *));
    for (size_t i = 0; i < destination->url_count; i++) {
        const config_setting_t *entry = entry_at(list, i);
        const char *text = config_setting_get_string(entry);
        if (!text || strlen(text) > CFGFILE_MAX_SECRET)
            return cfg_fail(entry, loader->error,
                            "must be a string such as \"tcp://127.0.0.1:1883\", or a list of them");
        struct broker_url url;
        const char *problem = broker_url_parse(text, wants_tls, loader->arena, &url);
        if (problem)
            return cfg_fail(entry, loader->error, "%s", problem);
        if (wants_tls && !url.secure)
            return cfg_fail(
                entry, loader->error,
                "this scheme is not encrypted, though tls is set; use ssl:// or wss://, or remove tls");
        if (!agree(&destination->user, url.user) || !agree(&destination->password, url.password))
            return cfg_fail(
                entry, loader->error,
                "its user or password differs from this destination's; give them once, as user and password");
        destination->urls[i] = url.text;
        destination->shown_urls[i] =
            arena_format(loader->arena, "%.*s", (int)strcspn(url.text, "?"), url.text);
        if (i == 0)
            *first = url;
    }
    return true;
}

static bool load_credentials(struct loader *loader, const config_setting_t *group,
                             struct destination_config *destination)
{
    /* A ThingsBoard access token is the user name, so that can be a secret too. */
    if (!load_secret(loader, group, "user", &destination->user))
        return false;
    if (destination->user && config_setting_get_member(group, "username"))
        return cfg_fail(place_of(group, "username"), loader->error, "user is set too; keep one of the two");
    return load_secret(loader, group, "username", &destination->user) &&
           load_secret(loader, group, "password", &destination->password);
}

static bool load_delivery(struct loader *loader, const config_setting_t *group,
                          struct destination_config *destination)
{
    struct error *error = loader->error;
    const bool native = destination->format == FORMAT_NATIVE,
               discovery = loader->site->home_assistant.enabled;
    destination->prefix = "heat2mqtt";
    destination->keepalive = 30;
    destination->commands = destination->history = true;
    destination->home_assistant = native && discovery;
    return load_topic(loader, group, "prefix", &destination->prefix) &&
           load_count(loader, group, "keepalive", 1, UINT16_MAX, &destination->keepalive) &&
           cfg_number(group, "max_rate", 0, 1e6, &destination->max_rate, error) &&
           load_count(loader, group, "max_payload", 0, MQTT_MAX_PACKET, &destination->max_payload) &&
           cfg_bool(group, "retain", &destination->retain, error) &&
           cfg_bool(group, "will", &destination->will, error) &&
           cfg_bool(group, "commands", &destination->commands, error) &&
           cfg_bool(group, "history", &destination->history, error) &&
           cfg_bool(group, "home_assistant", &destination->home_assistant, error) &&
           (native || !destination->home_assistant ||
            cfg_fail(place_of(group, "home_assistant"), error,
                     "Home Assistant needs format = \"native\"; give it a destination of its own"));
}

static bool load_selection(struct loader *loader, const config_setting_t *group, const char *key,
                           struct point_selection *selection)
{
    const config_setting_t *list = config_setting_get_member(group, key);
    const char *word = list ? config_setting_get_string(list) : "all";
    if (word && (strcmp(word, "all") == 0 || strcmp(word, "main") == 0)) {
        selection->kind = word[0] == 'a' ? SELECT_ALL : SELECT_MAIN;
        return true;
    }
    if (word || entry_count(list) == 0)
        return cfg_fail(
            list, loader->error,
            "must be \"all\", \"main\" or a list of names, such as [\"energy_1\", \"temperature_*\"]");
    if (!check_count(loader, list, MAX_POINT_NAMES))
        return false;
    *selection = (struct point_selection){.kind = SELECT_NAMES, .name_count = entry_count(list)};
    selection->names = arena_zeroed(loader->arena, selection->name_count, sizeof(const char *));
    for (size_t i = 0; i < selection->name_count; i++) {
        const char *name = config_setting_get_string(entry_at(list, i));
        if (!name || !name[0] || name[strspn(name, LETTERS_AND_DIGITS "_-*")])
            return cfg_fail(entry_at(list, i), loader->error,
                            "must be a point's name in quotes, in which * stands for any text; `heat2mqtt "
                            "models MODEL` lists the names");
        selection->names[i] = name;
    }
    return true;
}

static bool load_traffic(struct loader *loader, const config_setting_t *group,
                         struct destination_config *destination)
{
    destination->reading_qos = 1;
    return load_selection(loader, group, "points", &destination->points) &&
           load_selection(loader, group, "record_points", &destination->record_points) &&
           cfg_number(group, "min_interval", 0, MAX_SECONDS, &destination->min_interval, loader->error) &&
           load_count(loader, group, "reading_qos", 0, 1, &destination->reading_qos);
}

static bool is_device_key(const char *key)
{
    const size_t length = strlen(key);
    const char *padding = key + strspn(key, LETTERS_AND_DIGITS "+/");
    return length > 0 && length % 4 == 0 && length <= MAX_DEVICE_KEY_LENGTH && strlen(padding) <= 2 &&
           !padding[strspn(padding, "=")];
}

/* The `se` of "SharedAccessSignature sr=...&sig=...&se=...", in any order. */
static int64_t token_expiry(const char *password)
{
    if (!password || strstr(password, "SharedAccessSignature ") != password)
        return 0;
    const char *field = strstr(password, "&se=");
    field = field ? field : strstr(password, " se=");
    return field ? strtoll(field + 4, NULL, 10) : 0;
}

static bool load_device_key(struct loader *loader, const config_setting_t *group,
                            struct destination_config *destination)
{
    destination->password_expiry = token_expiry(destination->password);
    destination->token_lifetime = 86400;
    if (!load_secret(loader, group, "device_key", &destination->device_key) ||
        !load_count(loader, group, "token_lifetime", 5, (uint32_t)MAX_SECONDS, &destination->token_lifetime))
        return false;
    if (!destination->device_key)
        return !config_setting_get_member(group, "token_lifetime") ||
               cfg_require(group, "device_key_file", "\"azure.key\"", loader->error);
    const char *problem =
        destination->format != FORMAT_AZURE ? "a device key is for format = \"azure\"; use password here"
        : destination->password
            ? "a password is set too; keep only the device key, from which tokens are made"
        : !is_device_key(destination->device_key) ? "the device key is not Base64; copy the device's "
                                                    "\"Primary key\" alone, not its connection string"
                                                  : NULL;
    return !problem || cfg_fail(place_of(group, "device_key"), loader->error, "%s", problem);
}

static bool name_is_taken(const struct site *site, const char *name)
{
    for (size_t i = 0; i < site->destination_count; i++)
        if (strcmp(site->destinations[i].name, name) == 0)
            return true;
    return false;
}

/* The name keys a position in the store, so only the first may depend on its place in the list. */
static const char *default_name(struct loader *loader, const struct destination_config *destination,
                                const struct broker_url *url)
{
    if (loader->site->destination_count == 0)
        return "default";
    char *name = arena_format(loader->arena, "%.48s-%u", url->host, url->port);
    for (char *at = name; *at; at++)
        *at = isalnum((unsigned char)*at) ? *at : '-';
    if (!name_is_taken(loader->site, name))
        return name;
    const uint64_t hash = bytes_hash_text(bytes_hash_text(BYTES_HASH_START, destination->prefix),
                                          format_names[destination->format]);
    return arena_format(loader->arena, "%s-%08" PRIx32, name, (uint32_t)hash);
}

static const char *default_client_id(struct loader *loader, const struct destination_config *destination)
{
    const struct site *site = loader->site;
    if (destination->format == FORMAT_AZURE)
        return site->id; /* the hub wants its device id */
    /* Two host names may be one broker, so later destinations always get an id of their own. */
    return site->destination_count == 0
               ? arena_format(loader->arena, "heat2mqtt-%s", site->id)
               : arena_format(loader->arena, "heat2mqtt-%s-%s", site->id, destination->name);
}

static bool share_a_broker(const struct destination_config *first, const struct destination_config *second)
{
    for (size_t i = 0; i < first->url_count; i++)
        for (size_t j = 0; j < second->url_count; j++)
            if (strcmp(first->urls[i], second->urls[j]) == 0)
                return true;
    return false;
}

static bool load_identity(struct loader *loader, const config_setting_t *group,
                          struct destination_config *destination, const struct broker_url *url)
{
    const struct site *site = loader->site;
    destination->name = default_name(loader, destination, url);
    if (!load_id(loader, group, "name", &destination->name))
        return false;
    if (name_is_taken(site, destination->name))
        return cfg_fail(place_of(group, "name"), loader->error,
                        "duplicate destination name \"%s\"; give each its own name", destination->name);
    destination->client_id = default_client_id(loader, destination);
    if (!load_text(loader, group, "client_id", &destination->client_id))
        return false;
    for (const struct destination_config *other = site->destinations; other != destination; other++)
        if (strcmp(other->client_id, destination->client_id) == 0 && share_a_broker(other, destination))
            return cfg_fail(place_of(group, "client_id"), loader->error,
                            "destination \"%s\" has the same client_id on the same broker, so each would "
                            "evict the other; change one",
                            other->name);
    if (destination->format == FORMAT_AZURE && !destination->user)
        destination->user =
            arena_format(loader->arena, "%s/%s/?api-version=2021-04-12", url->host, destination->client_id);
    return !destination->password || destination->user || destination->version == MQTT_VERSION_5 ||
           cfg_fail(place_of(group, "password"), loader->error,
                    "a password needs a user; add user = \"...\";");
}

static bool load_destination(struct loader *loader, const config_setting_t *group,
                             struct destination_config *destination)
{
    int format = FORMAT_NATIVE;
    if (!cfg_check_keys(group,
                        KEYS("url", "urls", "name", "format", "version", "prefix", "client_id", "user",
                             "user_file", "username", "password", "password_file", "tls", "keepalive",
                             "max_rate", "max_payload", "retain", "will", "commands", "history",
                             "home_assistant", "points", "record_points", "min_interval", "reading_qos",
                             "device_key", "device_key_file", "token_lifetime"),
                        loader->error) ||
        !cfg_choice(group, "format", format_names, &format, loader->error))
        return false;
    *destination = format_defaults[format];
    destination->format = (enum destination_format)format;
    struct broker_url url = {.host = ""};
    return load_version(loader, group, destination) && load_credentials(loader, group, destination) &&
           load_tls(loader, config_setting_get_member(group, "tls"), &destination->tls) &&
           load_urls(loader, group, destination, &url) && load_delivery(loader, group, destination) &&
           load_traffic(loader, group, destination) && load_device_key(loader, group, destination) &&
           load_identity(loader, group, destination, &url);
}

bool load_destinations(struct loader *loader, const config_setting_t *root)
{
    struct site *site = loader->site;
    const config_setting_t *list = config_setting_get_member(root, "mqtt");
    const size_t count = entry_count(list);
    if (count == 0)
        return cfg_fail(place_of(root, "mqtt"), loader->error,
                        "the broker is missing; add mqtt = { url = \"tcp://127.0.0.1:1883\"; };");
    if (!check_count(loader, list, MAX_DESTINATIONS))
        return false;
    site->destinations = arena_zeroed(loader->arena, count, sizeof *site->destinations);
    for (; site->destination_count < count; site->destination_count++) {
        struct destination_config *destination = &site->destinations[site->destination_count];
        if (!load_destination(loader, entry_at(list, site->destination_count), destination))
            return false;
        destination->hash = destination_hash(site, destination);
    }
    return true;
}
