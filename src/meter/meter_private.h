/* What the parts of a meter share. */
#pragma once

#include "heat2mqtt/meter/meter.h"

/* meter.c */
/* Plans one kind of sweep afresh. No sweep of that kind may be under way. */
void meter_plan(struct meter *meter, enum sweep_kind kind);
/* Drops all that was read from the unit that answered so far. */
void meter_forget_unit(struct meter *meter);

/* possible.c */
bool value_is_possible(const struct point *point, const uint8_t *raw);
/* Marks the values of this role that no sensor can give, and says once what may be wrong. */
void meter_find_impossible(struct meter *meter, enum role role);
