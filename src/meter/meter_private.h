/* What the parts of a meter share. */
#pragma once

#include "heat2mqtt/meter/meter.h"

/* meter.c */
/* Plans one kind of sweep afresh. No sweep of that kind may be under way. */
void meter_plan(struct meter *meter, enum sweep_kind kind);
/* Drops all that was read from the unit that answered so far. */
void meter_forget_unit(struct meter *meter);

/* shared_models.c, from any thread */
/* Takes over a changed copy of `source`, and returns it or an equal one, which nobody may change. */
struct model *shared_model_take(const struct model *source, struct model *copy);
/* Also frees a model that was never shared. */
void shared_model_release(struct model *model);

/* parts.c */
/* NULL when no value of the model has parts. Only parts_note_reply may then be called. */
struct holding *holdings_new(const struct model *model);
/* Before `value` takes the place of the point's bytes. */
void parts_note_reply(struct meter *meter, const struct sweep *sweep, size_t index, const uint8_t *value);
/* Finds the readings whose parts may not belong together. All their parts are then doubted. */
void parts_judge(struct meter *meter);
bool parts_are_doubted(const struct meter *meter, size_t index);
void parts_drop_torn(struct meter *meter);

/* possible.c */
bool value_is_possible(const struct point *point, const uint8_t *raw);
