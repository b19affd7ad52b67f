/* A bus's `modem`. */
#pragma once

#include "../loader.h"

/* After the bus's port. Leaves bus->options.modem NULL for a port that is not listen://. */
bool load_modem(struct loader *loader, const config_setting_t *group, enum line_kind kind,
                struct bus_config *bus);
