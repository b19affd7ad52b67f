/* Ties a command that may wait to the meter that it was meant for. */
#pragma once

#include "heat2mqtt/command/result.h"
#include "heat2mqtt/config/site.h"

struct meter_binding {
    uint64_t place; /* see binding_place */
    /* Empty for any unit that the configuration accepts. */
    char serial[sizeof((struct identity *)0)->serial];
};

/* Differs when the configuration selects another meter for the device. */
uint64_t binding_place(const struct bus_config *bus, const struct device_config *device);
/* Binds to the unit that the store last knew. False, with a refusal, when the store cannot say. */
bool binding_load(struct meter_binding *binding, struct database *database, const struct bus_config *bus,
                  const struct device_config *device, struct result *result);
/* One that knows no unit yet takes the first that has answered. */
void binding_adopt(struct meter_binding *binding, const struct meter *meter);
/* Takes the status of reaching the meter, and gives STATUS_INVALID when that found another one. `binding` may
 * be NULL, and then the status stays as it is. */
enum status binding_check(const struct meter_binding *binding, const struct meter *meter, enum status status,
                          struct error *error);
