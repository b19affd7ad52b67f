/* The records that store formats 1 and 2 kept as text. */
#pragma once

#include "heat2mqtt/archive/decoded.h"

/* Takes what it can from a payload of store format 1 or 2. Free the record's values afterwards. */
void decoded_parse(struct decoded_record *record, const char *payload);
