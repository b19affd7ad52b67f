/* The publisher's copy of the live cache, so that sending takes no lock. */
#pragma once

#include "heat2mqtt/store/live_changes.h"

struct known_device {
    const char *id;
    bool present;
    const char *availability; /* NULL while unknown */
    bool state_current;       /* the meter has not gone offline since its newest reading */
    struct shared_payload *newest[LIVE_TOPICS];
    struct buffer main_names; /* of its meta, once asked for */
};

struct device_table {
    struct live_cache *cache;
    struct known_device *devices; /* by the live cache's slot */
    size_t count, capacity;
    struct shared_payload *diagnostics;
};

/* False for a device that the table has not met. */
bool device_table_find(const struct device_table *table, const char *id, size_t *slot);
/* As selection_list_main gives them; NULL while the device has no meta. */
const char *device_table_main_names(const struct device_table *table, const char *id);
/* Takes over the change's payload. */
void device_table_apply(struct device_table *table, const struct live_change *change);
void device_table_free(struct device_table *table);
