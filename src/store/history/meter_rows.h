/* The rows of `meters` and `stays`. Every call needs a transaction. */
#pragma once

#include "record_rows.h"

/* The id of the meter that answers for a device. If another did before, that one's stay ends and a new one
 * begins. A `unit` of 0 stands for a meter of store format 1 or 2, which is known by its serial number. */
int64_t meter_rows_enter(struct database *database, const char *device, const struct meter_identity *meter);
/* Notes what time the stay's records cover, taking those with ids below `before_id`. */
void meter_rows_end_stay(struct database *database, int64_t stay, int64_t before_id);
