/* A bus's `modem`. */
#pragma once

#include "../loader.h"

/* After the bus's port. Leaves bus->options.modem NULL for a port that is not listen://. */
bool load_modem(struct loader *loader, struct bus_entry *entry);
/* Fails when an earlier bus has this modem, or uses its port in another way. */
bool claim_modem(struct loader *loader, const config_setting_t *group, const struct bus_config *bus);
