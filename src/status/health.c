/* /healthz: a verdict, then a line for each trouble. */
#include "health.h"

#include "heat2mqtt/util/clock.h"

#include <stdlib.h>

static void write_if_offline(struct live_cache *cache, const char *id, struct buffer *out)
{
    if (live_cache_is_online(cache, id))
        return;
    buffer_text(out, "meter ");
    buffer_text(out, id);
    buffer_text(out, " is offline\n");
}

static struct evbuffer *all_offline(struct health *health, struct live_cache *cache, const struct site *site)
{
    const unsigned generation = live_cache_generation(cache);
    if (health->offline && generation == health->generation)
        return health->offline;
    struct buffer lines = {0};
    for (size_t i = 0; i < site->device_count; i++)
        write_if_offline(cache, site->places[i].device->id, &lines);
    health_free(health); /* answers that are still being sent keep the old lines alive */
    *health = (struct health){evbuffer_new(), generation};
    if (!health->offline || evbuffer_add(health->offline, buffer_string(&lines), lines.size) != 0)
        abort(); /* out of memory */
    buffer_free(&lines);
    return health->offline;
}

static void write_own_offline(struct live_cache *cache, const struct site *site,
                              const struct user_config *user, struct buffer *out)
{
    for (size_t i = 0; i < user->device_count; i++) {
        if (site_device(site, user->devices[i], NULL))
            write_if_offline(cache, user->devices[i], out);
    }
}

static void write_gateway_troubles(const struct gateway_parts *parts, const struct site *site,
                                   struct buffer *out)
{
    for (size_t i = 0; i < site->destination_count; i++) {
        const char *name = site->destinations[i].name;
        if (publisher_lost_since(parts->publisher, name) != TIME_UNKNOWN)
            buffer_format(out, "destination %s is not connected\n", name);
    }
    const struct store_troubles store = store_troubles(parts->store);
    if (store.full_utc != TIME_UNKNOWN || store.unwritable_utc != TIME_UNKNOWN)
        buffer_text(out, "the store takes no records\n");
    if (store.full_utc != TIME_UNKNOWN)
        buffer_text(out, "the store is full, and archives wait in the meters\n");
}

bool health_write(struct health *health, const struct gateway_parts *parts, const struct site *site,
                  const struct user_config *user, struct evbuffer *out)
{
    struct evbuffer *kept = NULL;
    struct buffer fresh = {0};
    if (user && user->devices) {
        write_own_offline(parts->cache, site, user, &fresh);
    } else {
        kept = all_offline(health, parts->cache, site);
        write_gateway_troubles(parts, site, &fresh);
    }
    const bool is_alive = poller_is_alive(parts->poller);
    const bool has_kept = kept && evbuffer_get_length(kept) > 0;
    evbuffer_add_printf(out, "%s\n", !is_alive ? "stuck" : has_kept || fresh.size ? "degraded" : "ok");
    if (has_kept)
        evbuffer_add_buffer_reference(out, kept);
    evbuffer_add(out, buffer_string(&fresh), fresh.size);
    buffer_free(&fresh);
    return is_alive;
}

void health_free(struct health *health)
{
    if (health->offline)
        evbuffer_free(health->offline);
}
