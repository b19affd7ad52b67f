/* The gateway's configuration, checked and with defaults filled in. It never changes once loaded. */
#pragma once

#include "heat2mqtt/config/heat_site.h"
#include "heat2mqtt/meter/catalog.h"
#include "heat2mqtt/meter/meter.h"
#include "heat2mqtt/util/log.h"

#include <stdatomic.h>
#include <stdio.h>

struct clock_correction {
    bool enabled;
    double threshold; /* seconds of drift that start a correction */
    double max_step;  /* seconds; a larger drift is only reported */
};

/* A cell of the sheet in a column that sets no key. */
struct sheet_note {
    const char *title, *text;
};

/* A reload leaves a bus running when only `group` or `notes` change, so take those from the newest site. */
struct device_config {
    const char *id;
    const char *name;  /* the id when not given */
    const char *group; /* may be NULL */
    const struct sheet_note *notes;
    size_t note_count;
    struct meter_options meter;
    bool has_order;                                       /* its model was read with the device's `order` */
    double interval, archive_interval, settings_interval; /* seconds */
    double verify_interval;                               /* seconds; 0 for never */
    double backfill_days;                                 /* negative for no limit */
    int64_t installed;                                    /* when the present meter was, or TIME_UNKNOWN */
    struct clock_correction auto_sync;
    struct heat_config heat;
};

struct bus_config {
    const char *port;
    bool adds_ninth_bit;
    struct port_options options;
    struct device_config *devices;
    size_t device_count;
    uint64_t hash; /* of all that the bus and its devices depend on, model files included */
};

enum destination_format { FORMAT_NATIVE, FORMAT_THINGSBOARD, FORMAT_AZURE };
enum mqtt_version { MQTT_VERSION_AUTO, MQTT_VERSION_5, MQTT_VERSION_311 };

struct tls_config {
    const char *ca_file, *cert_file, *key_file, *key_password, *alpn; /* each may be NULL */
    bool verify_host;
};

enum selection_kind { SELECT_ALL, SELECT_MAIN, SELECT_NAMES };

struct point_selection {
    enum selection_kind kind;
    const char **names; /* in which * stands for any text */
    size_t name_count;
};

struct destination_config {
    const char *name; /* keys its delivery position in the store */
    const char **urls;
    const char **shown_urls; /* the same without a query, which may hold a token */
    size_t url_count;
    enum destination_format format;
    enum mqtt_version version;
    const char *prefix, *client_id;
    const char *user, *password; /* each may be NULL */
    const char *device_key;      /* Azure's, in Base64, from which tokens are made; may be NULL */
    uint32_t token_lifetime;     /* seconds */
    int64_t password_expiry;     /* UTC, of a SAS token given as the password; otherwise 0 */
    struct tls_config tls;
    uint32_t keepalive;   /* seconds */
    double max_rate;      /* messages a second; 0 for no cap */
    uint32_t max_payload; /* bytes; 0 for whatever the broker states */
    struct point_selection points, record_points;
    double min_interval; /* seconds between two readings of one device */
    uint32_t reading_qos;
    bool retain, will, commands, history;
    bool home_assistant; /* discovery is sent here */
    uint64_t hash;
};

struct user_config {
    const char *name;
    enum level level;
    const char *password_hash, *signing_key; /* each may be NULL */
    bool signed_only;
    const char **devices; /* NULL for all */
    size_t device_count;
};

struct device_place {
    const struct device_config *device;
    const struct bus_config *bus;
};

/* How a sheet was understood. */
struct sheet_summary {
    const char *path;
    const char *encoding, *separator; /* in words */
    unsigned header_row;
    size_t device_count;
    const char *keys, *notes; /* its columns' titles, with commas between */
};

struct site {
    const char *id;
    const char *state_dir;
    const char *models_dir; /* may be NULL */
    const struct zone *zone;
    bool trust_clock;
    enum log_level log_level;
    uint64_t store_limit;        /* bytes */
    double keep_hourly_days;     /* 0 for as long as there is room */
    double diagnostics_interval; /* seconds */

    struct destination_config *destinations;
    size_t destination_count;
    struct bus_config *buses;
    size_t bus_count;
    struct device_place *places;       /* of every device, bus by bus */
    struct device_place *places_by_id; /* the same, sorted */
    size_t device_count;

    const struct sheet_summary *sheets;
    size_t sheet_count;
    const char **warnings; /* about the sheets */
    size_t warning_count;

    enum level anonymous;
    struct user_config *users;
    size_t user_count;

    struct {
        bool enabled;
        const char *prefix;
    } home_assistant;

    struct {
        bool enabled;
        const char *address;
        uint16_t port;
        bool login;
        const char *cert_file, *key_file; /* both NULL for plain HTTP */
    } web;

    struct heat_config heat; /* the devices' defaults */

    struct catalog *catalog;
    struct cfgfile *file;
    struct arena arena;
    atomic_uint references;
};

/* NULL with an error that names file, line, key and cure. The caller holds one reference. */
struct site *site_load(const char *path, struct error *error);
/* The same, but the sheets' mistakes are all added to `mistakes`, a line each; the error names the first. */
struct site *site_load_listing(const char *path, struct buffer *mistakes, struct error *error);
/* Reads the `gateway` group alone. The site has no devices, no destinations and no catalog. */
struct site *site_load_gateway(const char *path, struct error *error);
/* Makes the log level of every site loaded from now on `debug`, whatever its file says. */
void site_force_debug(void);
/* After a reload, whatever still runs on the old configuration keeps it alive. */
struct site *site_retain(struct site *site);
void site_release(struct site *site);

/* NULL when unknown. `bus` may be NULL. */
const struct device_config *site_device(const struct site *site, const char *id,
                                        const struct bus_config **bus);
/* Letter case does not count. Every device is in the group NULL. */
bool device_in_group(const struct device_config *device, const char *group);
/* STATUS_INVALID, naming the groups that there are, when no device is in this one. */
enum status site_check_group(const struct site *site, const char *group, struct error *error);
/* NULL when unknown, and for a NULL name. */
const struct user_config *site_user(const struct site *site, const char *name);
/* Whether the user's `devices` allow it. NULL stands for someone who may reach all. */
bool user_may_reach(const struct user_config *user, const char *device_id);
/* The configuration in effect, secrets hidden. */
void site_print(const struct site *site, FILE *out);
