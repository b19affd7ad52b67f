/* Reads store formats 1 and 2, in which a record was a payload in the log. The old store is never written. */
#pragma once

#include "copying.h"

void earlier_copy_all(struct copying *copying);

/* For a reader beside a store that no gateway has upgraded: first who the meters were, and then the records
 * of one device at a time, each in place of the last. */
void earlier_copy_meters(struct copying *copying);
void earlier_turn_to(struct copying *copying, const char *device);
/* Of that device, unless it has been copied. `archive` is NULL for all. */
void earlier_copy_archive(struct copying *copying, const char *device, const char *archive);
