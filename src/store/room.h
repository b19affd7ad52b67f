/* Keeps the history and each share of delivery within its part of the size limit. Calls that make room are
 * made without the lock; they return true after a fault of the disk, which the write then reports as such. */
#pragma once

#include "store_private.h"

/* The numbers are part of the store's format. */
enum share {
    SHARE_NOTICES = 0,  /* events, results and what is parked */
    SHARE_READINGS = 1, /* and records that are asked for again */
    SHARES,
};

/* Drops the oldest delivered hours until `size` more bytes of history fit. */
bool room_for_records(struct store *store, uint64_t size, bool are_permanent);
/* Under the lock. Whether an hour could be restored without pushing another out. */
bool room_is_ample(struct store *store);
/* Neither drops a record. Readings push out the oldest readings; `destination` is the one that they wait for.
 */
bool room_for_readings(struct store *store, const char *destination, uint64_t size);
bool room_for_notices(struct store *store, uint64_t size);
/* What a row of delivery with this much text takes at most. */
uint64_t room_for_row(size_t size);

/* Triggers keep the shares' sizes; this mends a count that damage has changed. */
void room_count_shares(struct store *store);
/* Takes a new limit. With `shrinks`, a file that is larger gives the space back. */
void room_set_limit(struct store *store, uint64_t size_limit, bool shrinks);
/* Under the lock. The stamp before which delivered hours go; INT64_MIN for none. */
int64_t room_expiry(const struct store *store);
void room_drop_expired(struct store *store);
