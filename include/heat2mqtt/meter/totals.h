/* Running totals that fall. A meter that has just restarted may show 0 for some seconds, and whoever counts
 * consumption from the totals would then book all of it again. */
#pragma once

#include "heat2mqtt/meter/meter.h"

/* The totals last believed. Zeroed, it knows none. */
struct totals {
    struct total *items;
    size_t count;
};

/* Whether any total just read is below the one believed, and was not in doubt already. */
bool totals_any_fell(const struct totals *totals, const struct meter *meter);
/* Takes the totals just read. One that has fallen by over a tenth is null for a minute, and then believed:
 * for those, this puts an event into `event` and returns true. */
bool totals_take(struct totals *totals, struct meter *meter, int64_t now_us, struct buffer *event);
void totals_free(struct totals *totals);
