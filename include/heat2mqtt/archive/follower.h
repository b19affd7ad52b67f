/* Follows one archive of one meter, an exchange at a time: each record once, oldest first. */
#pragma once

#include "heat2mqtt/archive/cursor.h"
#include "heat2mqtt/meter/meter.h"

struct follower_sink {
    /* A sink that cannot tell must refuse every later commit. */
    bool (*has_seen)(void *context, const char *archive, uint64_t print);
    /* On failure nothing of the batch is kept, and the follower reads it again later. */
    enum status (*commit)(void *context, const struct archive_batch *batch, struct error *error);
    void *context;
    /* Only a second reading needs it. `known` is zeroed for a fingerprint that is not remembered. Its
     * `holding` is filled in for a record, whose stamp is `utc`; for any other cell that is TIME_UNKNOWN. */
    enum status (*look_up)(void *context, const char *archive, uint64_t print, int64_t utc,
                           struct known_cell *known, struct error *error);
    size_t batch_max; /* most cells in one commit, as a small store cannot take a large batch; 0 for any */
};

struct follower;

/* `archive` is an index into the model's archives. */
struct follower *follower_new(struct meter *meter, size_t archive, const struct cursor *cursor,
                              const struct follower_sink *sink);
void follower_free(struct follower *follower);

struct meter_identity meter_identity_of(const struct meter *meter);
/* How many fingerprints of an archive with so many cells must be remembered. */
uint32_t archive_prints_kept(uint32_t cells);

/* A first run takes only the records of so many days. */
void follower_limit_backfill(struct follower *follower, double days);
/* A first run may leave out records stamped before this wall time. */
void follower_set_floor(struct follower *follower, int64_t wall);
/* After an outage an unmoved pointer proves nothing: the next check looks at the anchor too. */
void follower_distrust(struct follower *follower);

/* Begins a check unless one is under way. The meter's pointers have just been read. */
void follower_check(struct follower *follower);
bool follower_busy(const struct follower *follower);
/* One request, one dialogue or one whole stream. A failure ends the check and loses nothing; but when a modem
 * hangs up (STATUS_LINE_DOWN), the follower stays busy and its next step goes on from there, unless
 * that step has not fitted eight calls in a row (STATUS_BAD_REPLY).
 * STATUS_WRONG_MODEL: another unit answers now. STATUS_CANCELLED: check again soon. */
enum status follower_step(struct follower *follower, struct error *error);

/* Records still to be read in this check, as far as is known. */
uint32_t follower_unread(const struct follower *follower);
const struct cursor *follower_cursor(const struct follower *follower);
