/* What the command log shares with the audit trail. */
#pragma once

#include "heat2mqtt/store/audit.h"
#include "sqlite/database.h"

/* How many rows of each kind are kept: 10,000 in a store of the default size, fewer in a smaller one. */
int64_t audit_row_limit(const struct database *database);
/* Within a transaction; returns the row's id. `owed_result` may be NULL. */
int64_t audit_put(struct database *database, const struct audit_row *row, int64_t row_id,
                  const char *owed_result);
