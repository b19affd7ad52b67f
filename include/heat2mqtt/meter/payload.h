/* A meter's values as the JSON of its topics. Each call appends one object to `out`. */
#pragma once

#include "heat2mqtt/meter/meter.h"
#include "heat2mqtt/util/values.h"

/* `name` is the site's name for the device. */
void payload_meta(struct buffer *out, const struct meter *meter, const char *name);
/* The vendor's names of the points that the driver has added for this unit, and of those chosen among
 * namesakes. */
void payload_own_labels(struct buffer *out, const struct meter *meter);
/* `state` for ROLE_READING, `settings` for ROLE_SETTING. `clock_drift` is NAN when unknown. */
void payload_values(struct buffer *out, const struct meter *meter, enum role role, int64_t utc,
                    double clock_drift);
/* `state`, and its main values. */
struct packed_values *payload_state(struct buffer *out, const struct meter *meter, int64_t utc,
                                    double clock_drift);
/* One point's value as `state` has it. It lives in `values`, which is cleared first. */
const struct value *payload_value(const struct meter *meter, const struct point *point,
                                  struct values *values);
/* NULL for none. No unit is claimed before the meter has named one. */
const char *payload_unit(const struct meter *meter, const struct point *point);
/* Whether the point is heat or heat power, so that `energy_unit` belongs beside it. */
bool payload_is_energy(const struct model *model, const struct point *point);
/* Begins an event: the caller adds members, then json_close. */
void payload_event_open(struct buffer *out, const struct zone *zone, const char *type, const char *message);
