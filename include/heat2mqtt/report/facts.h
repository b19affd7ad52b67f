/* What a statement needs to know of a meter besides its records, kept in the store for when no gateway runs.
 */
#pragma once

#include "heat2mqtt/config/site.h"
#include "heat2mqtt/store/records.h"
#include "heat2mqtt/store/store.h"

#include <cjson/cJSON.h>

/* Notes the meter's identity and those of its settings that a statement uses, if they have changed.
 * `settings` is the payload of that topic. */
void facts_save(struct store *store, const char *device, const struct meter *meter, const char *settings);
/* An object with `serial`, `firmware` and `settings`, to be deleted; NULL when nothing is noted. */
cJSON *facts_load(struct held_records *records, const char *device);
