/* The ways in which the store shrinks. Each call drops a few of the oldest rows of its kind, within a
 * transaction, and returns how many. Whatever a destination loses becomes a gap for it. */
#pragma once

#include "store_private.h"

/* History. *after is how far the search has come; start it at INT64_MIN. */
int64_t drop_delivered_hours(struct store *store, int64_t *after);
/* Those that one destination has received, and another takes nothing or refuses. */
int64_t drop_hours_delivered_somewhere(struct store *store, int64_t *after);
int64_t drop_hours_before(struct store *store, int64_t utc);

/* Delivery. */
int64_t drop_readings(struct store *store);
/* `destination` is NULL for any. */
int64_t drop_resends(struct store *store, const char *destination);
int64_t drop_delivered_events(struct store *store);
int64_t drop_parked_readings(struct store *store);
int64_t drop_parked_delivered_elsewhere(struct store *store);
int64_t drop_events_delivered_somewhere(struct store *store);
/* One row of the outbox, with its gap. */
int64_t drop_outbox_row(struct database *database, int64_t id);
/* One event, with a gap for each destination that has not had it. */
int64_t drop_event(struct database *database, int64_t id);
