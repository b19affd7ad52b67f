/* Writes on one of the gateway's buses, and what follows from them there. */
#pragma once

#include "heat2mqtt/command/binding.h"
#include "heat2mqtt/command/write.h"
#include "heat2mqtt/poll/poller.h"

/* A writer's context on a bus begins with this. */
struct bus_writer {
    struct device *device;
    const struct meter_binding *binding; /* NULL for whichever unit answers */
    bool needs_settings;
};

/* All but `permit` and `level`. */
struct writer bus_writer_open(struct bus_writer *context, const struct site *site);
void bus_writer_set(const struct writer *writer, const char *point, const cJSON *value,
                    struct result *result);
void bus_writer_sync(const struct writer *writer, struct store *store, const char *by, struct result *result);
