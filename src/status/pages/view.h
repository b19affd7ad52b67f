/* What the pages are drawn from, and the words and links that all of them use. None has a script. */
#pragma once

#include "heat2mqtt/status/diagnostics.h"
#include "heat2mqtt/util/html.h"

#include <cjson/cJSON.h>

#define QUERY_MAX_KEYS 24

struct query {
    struct {
        const char *key, *text; /* a key without "=" has a NULL text */
    } pairs[QUERY_MAX_KEYS];
    size_t count;
    bool is_unreadable;
};

/* Why a request is refused. */
struct complaint {
    int code; /* HTTP's; 0 while there is none */
    const char *english, *russian;
};

struct view {
    const struct gateway_parts *parts;
    const struct site *site;
    const struct user_config *user;     /* who has logged in; NULL without web.login. See user_may_reach */
    const struct device_config *device; /* whose page it is; NULL for the site's */
    struct held_records *records;       /* NULL while the store cannot be read */
    struct query query;
    enum language language;
    const char *root; /* the way from this page to the overview, ending in a slash */
    struct buffer *out;
    struct arena *arena; /* holds every text that the functions below return */
    struct complaint *complaint;
};

/* Buses, modems, destinations and the store serve every building, so they are not for a user of some. */
static inline bool view_is_whole(const struct view *view)
{
    return !view->user || !view->user->devices;
}

/* Both return false. The second keeps the store's own words from a user of some buildings. */
bool complain(const struct view *view, int code, const char *english, const char *russian);
bool complain_of_store(const struct view *view, const struct error *error);

/* `text` may be NULL. */
struct query query_parse(const char *text, struct arena *arena);
/* Complains of a query of which some part would be passed over unnoticed. `keys` ends with NULL. */
bool query_check(const struct view *view, const char *const *keys);
/* NULL when the query lacks it or it is empty. */
const char *query_text(const struct view *view, const char *key);
/* True for `hourly` and `hourly=1`. */
bool query_flag(const struct view *view, const char *key);

/* This page with one key set, or for a NULL text left out. Another choice of rows begins at its first page.
 */
const char *url_with(const struct view *view, const char *key, const char *text);
/* Another page, by its path from the overview. More can be added to the query with url_and. */
const char *url_of(const struct view *view, const char *path);
/* `below` is "" or such as "/history". */
const char *url_of_device(const struct view *view, const struct device_config *device, const char *below);
/* A NULL text adds nothing. */
const char *url_and(const struct view *view, const char *url, const char *key, const char *text);

const char *in_language(const struct view *view, const char *english, const char *russian);
const char *unit_in_language(const struct view *view, const char *unit);
/* The vendor's name of an archive in Russian, else its own. */
const char *archive_in_language(const struct view *view, const struct archive *archive);
/* The vendor's `label` of a point, which may be NULL or "". Without one, Russian has words for the common
 * names; else "". */
const char *label_in_language(const struct view *view, const char *name, const char *label);
/* The value of an enumerated reading. */
const char *state_in_language(const struct view *view, const char *state);
const char *system_in_language(const struct view *view, const char *name);
/* With every digit, or with so many decimals. A dash stands for what is not finite. */
const char *number_in_language(const struct view *view, double number);
const char *decimals_in_language(const struct view *view, double number, int decimals);
/* "2026-11-05", or "05.11.2026". */
const char *day_in_language(const struct view *view, int64_t wall);
const char *month_in_language(const struct view *view, int64_t wall);
const char *minute_in_language(const struct view *view, const struct zone *zone, int64_t utc);
/* "5 min ago". */
const char *age_in_language(const struct view *view, int64_t utc);
/* As a form gives them: 2026-11-05, and 2026-11. */
const char *day_in_query(const struct view *view, int64_t wall);
const char *month_in_query(const struct view *view, int64_t wall);

/* A missing member reads as NULL, "", NAN, false or TIME_UNKNOWN. */
const cJSON *field(const cJSON *object, const char *key);
const char *field_text(const cJSON *object, const char *key);
double field_number(const cJSON *object, const char *key);
bool field_flag(const cJSON *object, const char *key);
int64_t field_time(const cJSON *object, const char *key);
/* A device's newest payload, to be deleted; NULL when there is none. */
cJSON *posted(const struct view *view, const char *id, enum live_topic topic);

struct point_words {
    const char *name, *unit;
    const char *label; /* the model's; may be NULL */
};

/* What the pages need of a device's `meta`. Before the meter has answered, its model's title and no points.
 */
struct device_words {
    const char *title;
    struct point_words *points; /* by name */
    size_t count;
};

struct device_words device_words_read(const struct view *view, const struct device_config *device);
/* NULL when there is no such point. */
struct point_words *device_words_find(const struct device_words *words, const char *name);
