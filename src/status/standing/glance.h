/* The few values that stand for a device in a list. */
#pragma once

#include "heat2mqtt/status/standing.h"

/* Fills in `glance` from `values`. */
void glance_choose(struct standing *standing, struct arena *arena);
