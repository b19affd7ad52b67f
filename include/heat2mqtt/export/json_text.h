/* A payload's values as plain text. */
#pragma once

#include "heat2mqtt/util/buffer.h"

#include <cjson/cJSON.h>

/* Parses one of our own payloads, keeping each number's digits: it becomes a cJSON_Raw item, because a
 * double would round a 64-bit integer. The caller deletes the result. */
cJSON *json_text_parse(const char *payload);
/* Appends a string without its quotes, nothing for null or NULL, and anything else as JSON. */
void json_text_append(struct buffer *out, const cJSON *item);
