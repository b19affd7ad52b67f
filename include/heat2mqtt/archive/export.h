/* Reads archives on request, without a store. */
#pragma once

#include "heat2mqtt/archive/follower.h"

struct export_request {
    size_t archive;
    int64_t from_utc, to_utc; /* stamps, both included; TIME_UNKNOWN for no bound */
    /* Gets records and events, oldest first; false ends the export. */
    bool (*take)(void *context, const struct archive_entry *entry);
    /* May be NULL. It must be quick: a meter that sends a stream waits meanwhile. */
    void (*progress)(void *context, uint32_t done, uint32_t remaining);
    void *context;
    /* May be NULL. False ends the export with STATUS_CANCELLED, and the meter is not touched again. */
    bool (*between_steps)(void *context);
};

/* The meter must be connected. */
enum status archive_export(struct meter *meter, const struct export_request *request, struct error *error);

/* The latest stamp in the meter's archives, journals aside, as wall time; TIME_UNKNOWN when there is
 * none. `cursors` (one an archive, or NULL) spares the search of a ring that has no pointer. */
enum status archive_newest_stamp(struct meter *meter, const struct cursor *cursors, int64_t *wall,
                                 struct error *error);
