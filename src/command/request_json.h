/* cJSON for bytes from strangers: bounded, and with one meaning only. */
#pragma once

#include "heat2mqtt/util/error.h"

#include <cjson/cJSON.h>
#include <stddef.h>

/* An object, or NULL with an error. Refuses deep nesting, too many values, NULs, bad UTF-8, trailing
 * text, repeated keys and numbers that are not finite. Adds the tree's rough size to *memory. */
cJSON *request_json_object(const char *text, size_t size, size_t *memory, struct error *error);
/* The string or number under a top-level key, even of broken or cut JSON; or NULL. */
cJSON *request_json_salvage(const char *text, size_t size, const char *key);
