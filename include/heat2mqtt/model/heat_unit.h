/* The `energy_unit` of a reading or record in which a register chooses a unit of heat. */
#pragma once

#include "heat2mqtt/model/model.h"

/* Whether any heat in this list has namesakes. */
bool heat_unit_is_chosen(const struct point_list *points);
/* The `energy_unit` that holds for this point of the list; NULL when it is neither heat nor heat per time. */
const char *heat_unit_of(const struct point_list *points, const struct point *point);
/* The one that holds for both. Either may be NULL. */
const char *heat_unit_shared(const char *first, const char *second);
/* Whether it is "other", which leaves each value's unit to `units`. It may be NULL. */
bool heat_unit_is_other(const char *energy_unit);
