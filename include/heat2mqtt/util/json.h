/* Writes JSON straight into a buffer, commas included. cJSON parses; it does not print payloads,
 * because it gives a float 17 digits and allocates for every value.
 * Each `key` is the member's name, or NULL for an array element or a bare value. */
#pragma once

#include "heat2mqtt/util/buffer.h"

#include <stdbool.h>
#include <stdint.h>

void json_open(struct buffer *out, const char *key);
void json_close(struct buffer *out);
void json_open_array(struct buffer *out, const char *key);
void json_close_array(struct buffer *out);

/* NULL text gives null. Bytes that are not UTF-8 become U+FFFD. */
void json_string(struct buffer *out, const char *key, const char *text);
/* What is not finite gives null. */
void json_number(struct buffer *out, const char *key, double number);
void json_integer(struct buffer *out, const char *key, int64_t number);
void json_bool(struct buffer *out, const char *key, bool flag);
void json_null(struct buffer *out, const char *key);
/* `json` is already valid JSON. */
void json_raw(struct buffer *out, const char *key, const char *json);
