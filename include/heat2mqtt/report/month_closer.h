/* Issues and posts the statement of the last closed month for each configured system, from a thread of its
 * own. */
#pragma once

#include "heat2mqtt/config/site.h"
#include "heat2mqtt/store/live_cache.h"
#include "heat2mqtt/store/store.h"

struct month_closer;

struct closer_services {
    struct store *store;
    struct live_cache *cache;
    /* While this holds, a month may lack records that are about to come, and so it is not issued. */
    bool (*is_catching_up)(void *context, const char *device_id, bool with_hours);
    void *context;
};

/* Keeps a reference to `site`. Clears the topics of systems that have left the configuration. */
struct month_closer *month_closer_start(struct site *site, struct closer_services services);
/* Must come before a device of its site is removed from the cache. Takes NULL too. */
void month_closer_stop(struct month_closer *closer);
