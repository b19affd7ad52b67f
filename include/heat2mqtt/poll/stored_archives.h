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
    struct error *failure; /* of a question to the store that a follower took for a "no"; or NULL */
};

/* Notes which meter this is. It must be connected. Close the archives also on failure. */
enum status stored_archives_open(struct stored_archives *archives, struct store *store,
                                 const struct device_config *config, const struct meter *meter,
                                 struct error *error);
void stored_archives_close(struct stored_archives *archives);
/* False once the followers may be out of step with the store, and must be made anew. */
bool stored_archives_are_current(const struct stored_archives *archives);

/* A follower that goes on from the stored cursor; NULL with an error. The meter must be connected. */
struct follower *stored_archive_follower(struct stored_archives *archives, struct meter *meter, size_t index,
                                         struct error *error);

/* `reread` from its beginning to its end, where no gateway runs. The meter must be connected. `counts` tell
 * what was done, also after a failure. */
enum status stored_archive_reread(struct store *store, const struct device_config *config,
                                  struct meter *meter, size_t index, const struct reread_range *range,
                                  struct reread_watcher watcher, struct reread_counts *counts,
                                  struct error *error);
