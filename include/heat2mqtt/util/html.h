/* Writes markup so that users' text stays text. */
#pragma once

#include "heat2mqtt/util/buffer.h"

/* Appends markup with values put in: $s escapes its text for HTML, $n takes a double. */
void html(struct buffer *out, const char *pattern, ...);
