/* The groups `gateway`, `home_assistant` and `web`. */
#include "../loader.h"

#include <arpa/inet.h>
#include <string.h>

#define BYTES_PER_MIB 1048576.0
#define LEAST_DEFAULT_LIMIT_MB 256
#define DEFAULT_LIMIT_MB_PER_METER 16
#define MAX_KEPT_DAYS 36600

const char *const log_level_names[] = {"debug", "info", "warning", "error", NULL};

static bool load_home_assistant(struct loader *loader, const config_setting_t *group)
{
    struct site *site = loader->site;
    site->home_assistant.prefix = "homeassistant";
    return !group || (cfg_check_keys(group, KEYS("enabled", "prefix"), loader->error) &&
                      cfg_bool(group, "enabled", &site->home_assistant.enabled, loader->error) &&
                      load_topic(loader, group, "prefix", &site->home_assistant.prefix));
}

static bool load_web_tls(struct loader *loader, const config_setting_t *group)
{
    struct site *site = loader->site;
    return !group || (cfg_check_keys(group, KEYS("cert_file", "key_file"), loader->error) &&
                      cfg_require(group, "cert_file", "\"/etc/heat2mqtt/page.crt\"", loader->error) &&
                      cfg_require(group, "key_file", "\"/etc/heat2mqtt/page.key\"", loader->error) &&
                      load_readable_path(loader, group, "cert_file", &site->web.cert_file) &&
                      load_readable_path(loader, group, "key_file", &site->web.key_file));
}

static bool load_web(struct loader *loader, const config_setting_t *group)
{
    struct site *site = loader->site;
    uint32_t port = 8080;
    site->web.enabled = group != NULL;
    site->web.address = "127.0.0.1";
    if (group && !(cfg_check_keys(group, KEYS("enabled", "address", "port", "login", "tls"), loader->error) &&
                   cfg_bool(group, "login", &site->web.login, loader->error) &&
                   load_web_tls(loader, config_setting_get_member(group, "tls")) &&
                   cfg_bool(group, "enabled", &site->web.enabled, loader->error) &&
                   load_text(loader, group, "address", &site->web.address) &&
                   load_count(loader, group, "port", 1, UINT16_MAX, &port)))
        return false;
    site->web.port = (uint16_t)port;
    if (strcmp(site->web.address, "localhost") == 0)
        site->web.address = "127.0.0.1";
    struct in6_addr parsed;
    return inet_pton(AF_INET, site->web.address, &parsed) == 1 ||
           inet_pton(AF_INET6, site->web.address, &parsed) == 1 ||
           cfg_fail(place_of(group, "address"), loader->error,
                    "must be an IP address without a port: \"127.0.0.1\" for this machine only, \"0.0.0.0\" "
                    "for every network");
}

bool load_gateway(struct loader *loader, const config_setting_t *root)
{
    struct site *site = loader->site;
    struct error *error = loader->error;
    const config_setting_t *group = config_setting_get_member(root, "gateway");
    int log_level = LOG_LEVEL_INFO;
    double store_limit_mb = 0; /* see settle_store_limit */
    site->state_dir = "/var/lib/heat2mqtt";
    site->diagnostics_interval = 60;
    loader->backfill_days = -1;

    const bool ok =
        cfg_require(root, "gateway", "{ id = \"site-1\"; }", error) &&
        cfg_check_keys(group,
                       KEYS("id", "state_dir", "timezone", "trust_clock", "log_level", "store_limit_mb",
                            "keep_hourly_days", "diagnostics_interval", "backfill_days"),
                       error) &&
        cfg_require(group, "id", "\"site-1\"", error) && load_id(loader, group, "id", &site->id) &&
        load_path(loader, group, "state_dir", &site->state_dir) && load_zone(loader, group, &site->zone) &&
        cfg_bool(group, "trust_clock", &site->trust_clock, error) &&
        cfg_choice(group, "log_level", log_level_names, &log_level, error) &&
        cfg_number(group, "store_limit_mb", 0.01, 1048576, &store_limit_mb, error) &&
        cfg_number(group, "keep_hourly_days", 1, MAX_KEPT_DAYS, &site->keep_hourly_days, error) &&
        cfg_number(group, "diagnostics_interval", 0.01, MAX_SECONDS, &site->diagnostics_interval, error) &&
        cfg_number(group, "backfill_days", 0, MAX_BACKFILL_DAYS, &loader->backfill_days, error);
    site->log_level = (enum log_level)log_level;
    site->store_limit = (uint64_t)(store_limit_mb * BYTES_PER_MIB);
    return ok && load_home_assistant(loader, config_setting_get_member(root, "home_assistant")) &&
           load_web(loader, config_setting_get_member(root, "web"));
}

static bool is_loopback(const char *address)
{
    return strncmp(address, "127.", strlen("127.")) == 0 || strcmp(address, "::1") == 0;
}

void warn_of_login(const struct site *site, const config_setting_t *root)
{
    if (!site->web.enabled || !site->web.login)
        return;
    const config_setting_t *place = place_of(config_setting_get_member(root, "web"), "login");
    bool has_user = false;
    for (const struct user_config *user = site->users; user < site->users + site->user_count; user++) {
        if (strchr(user->name, ':'))
            cfg_warn(place, "\"%s\" cannot log in to the page; take the colon out of that name", user->name);
        else if (user->password_hash && !user->signed_only)
            has_user = true;
    }
    if (!has_user)
        cfg_warn(place, "nobody can log in to the page; add a user with a password_hash to access.users");
    if (!site->web.cert_file && !is_loopback(site->web.address))
        cfg_warn(place, "passwords will cross the network unencrypted; add web.tls");
}

void settle_store_limit(struct site *site)
{
    uint64_t megabytes = 0;
    if (site->store_limit > 0)
        return;
    for (const struct bus_config *bus = site->buses; bus < site->buses + site->bus_count; bus++) {
        for (size_t i = 0; i < bus->device_count; i++)
            megabytes += bus->devices[i].meter.model->archive_count > 0 ? DEFAULT_LIMIT_MB_PER_METER : 0;
    }
    site->store_limit = (megabytes > LEAST_DEFAULT_LIMIT_MB ? megabytes : LEAST_DEFAULT_LIMIT_MB) << 20;
}
