/* What the status server shows. It is drawn from the JSON that MQTT gets too, and from the store. */
#pragma once

#include "heat2mqtt/report/billing.h"
#include "heat2mqtt/status/diagnostics.h"
#include "heat2mqtt/util/html.h"

#include <cjson/cJSON.h>

struct evkeyvalq;

struct view {
    const struct gateway_parts *parts;
    const struct site *site;
    const struct user_config *user; /* who has logged in; NULL without web.login. See user_may_reach */
    const cJSON *diagnostics;
    struct held_records *records; /* NULL while the store cannot be read */
    const struct evkeyvalq *query;
    enum language language;
    const char *root; /* the way from this page to the overview, ending in a slash */
    struct buffer *out;
};

void view_overview(const struct view *view);
void view_device(const struct view *view, const struct device_config *device);
/* A chosen day or month, and the downloads. Fails, writing nothing, when the query names no such time or
 * the store cannot be read. */
enum status view_history(const struct view *view, const struct device_config *device, struct error *error);

/* `title` may be NULL. A page with a form does not refresh itself. */
void page_open(const struct view *view, const char *title, bool refreshes);
void page_close(const struct view *view);
/* Opens a link to a device's page, or to one below it such as "/history", and leaves its query open. */
void link_open(const struct view *view, const char *id, const char *below);
/* The active alerts of one device, or of all when `id` is NULL; nothing when there are none. */
void alerts_write(const struct view *view, const char *id);
/* The buses, modems, destinations and the store. */
void plumbing_write(const struct view *view);
/* One meter's card: a summary with its main values, or all that is known of it. */
void card_write(const struct view *view, const cJSON *device, bool in_full);
/* Links to the statement of a month, given as 2026-11 or "last". `system` may be NULL. */
void statement_links_write(const struct view *view, const char *id, const char *system, const char *month);

struct plot_request {
    const struct device_config *device;
    const struct device_past *past;
    const struct heat_system *system; /* NULL for a device that counts no heat */
    struct system_choice choice;      /* that system, for the device's other meters */
    struct time_span span;
    bool hourly;
};

/* False, writing nothing, when the store has no records to plot. A store that cannot be read says so instead.
 */
bool plot_write(const struct view *view, const struct plot_request *request);
/* Where the present meter's newest record that can be plotted ends; false when there is none. */
bool plot_newest_end(const struct device_past *past, int64_t *end);
/* Writes the store's failure, if there was one. */
bool store_failure_write(const struct view *view);

/* A missing member reads as NULL, "", NAN or false. */
const cJSON *field(const cJSON *object, const char *key);
const char *field_text(const cJSON *object, const char *key);
double field_number(const cJSON *object, const char *key);
bool field_flag(const cJSON *object, const char *key);
/* A device's newest payload, to be deleted; NULL when there is none. */
cJSON *posted(const struct view *view, const char *id, enum live_topic topic);
/* NULL when the query lacks it or it is empty. */
const char *query_text(const struct view *view, const char *key);

const char *in_language(const struct view *view, const char *english, const char *russian);
const char *unit_in_language(const struct view *view, const char *unit);
/* The vendor's name of an archive in Russian, else its own. */
const char *archive_in_language(const struct view *view, const struct device_config *device,
                                const char *name);
/* An RFC 3339 time to the minute, without its offset. */
void minute_write(const struct view *view, const char *time);
