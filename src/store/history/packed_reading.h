/* A waiting reading in as few bytes as a record. Both calls need the database's lock, and the first a
 * transaction. */
#pragma once

#include "documents.h"

/* False, adding nothing, for a payload that would not come back byte for byte. */
bool reading_pack(struct database *database, const char *payload, struct buffer *out);
/* Appends the payload; false for damage. */
bool reading_unpack(struct layouts *layouts, struct database *database, struct blob packed,
                    struct buffer *payload);
