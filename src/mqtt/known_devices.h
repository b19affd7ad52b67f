/* Tells the store which destinations and devices a configuration has, and finds the devices that have left.
 */
#pragma once

#include "heat2mqtt/config/site.h"
#include "heat2mqtt/store/live_cache.h"
#include "heat2mqtt/store/store.h"

void known_devices_note(const struct site *site, struct store *store);
/* Marks as removed on the live cache each device of an earlier run whose retained topics may remain. */
void known_devices_remove_departed(const struct site *site, struct store *store, struct live_cache *cache);
