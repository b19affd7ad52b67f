/* Joins a meter's archives to the store, for the gateway and for the console. */
#pragma once

#include "heat2mqtt/archive/second_reading.h"
#include "heat2mqtt/config/site.h"
#include "heat2mqtt/store/store.h"

/* Must stay where it is for as long as its followers live. */
struct stored_archives {
    struct store *store;
    const struct device_config *config;
    uint32_t generation; /* the store's, when the followers were made */
    uint32_t commits;
};

/* A follower that goes on from the stored cursor; NULL with an error. The meter must be connected. */
struct follower *stored_archive_follower(struct stored_archives *archives, struct meter *meter, size_t index,
                                         struct error *error);

/* `reread` from its beginning to its end, where no gateway runs. The meter must be connected. `counts` tell
 * what was done, also after a failure. */
enum status stored_archive_reread(struct store *store, const struct device_config *config,
                                  struct meter *meter, size_t index, const struct reread_range *range,
                                  struct reread_watcher watcher, struct reread_counts *counts,
                                  struct error *error);

/* Says in `warning` what to do, when the site's store is too small to remember its meters' full archives. */
bool stored_archives_fit(const struct site *site, struct error *warning);
