/* Finds the parts of a JSON text without converting them, so that they can be passed on byte for byte:
 * numbers keep their digits, and a signed command its signature. Malformed text ends a walk early. */
#pragma once

#include "heat2mqtt/util/buffer.h"

#include <stdbool.h>

/* One value, or one key with its quotes. Empty when there is none. */
struct json_span {
    const char *text;
    size_t size;
};

struct json_span span_of(const char *text);
/* Without the blanks at its start. */
struct json_span span_trim(struct json_span span);
/* A key as span_next gives it, without its quotes. */
struct json_span span_unquoted(struct json_span key);
bool span_is(struct json_span span, const char *text);
bool span_starts(struct json_span span, char character);

/* Takes the next member off `object`; false after the last. */
bool span_next(struct json_span *object, struct json_span *key, struct json_span *value);
/* Takes the next number off `rest`, however deep it lies. */
struct json_span span_next_number(struct json_span *rest);
struct json_span span_member(struct json_span object, const char *key);
/* Appends a string's text; false when the span is no string. */
bool span_string(struct json_span span, struct buffer *out);

/* What cJSON does not limit or report, to be looked at before it parses bytes from strangers. */
struct span_shape {
    size_t depth, values;
    bool has_nul; /* raw or escaped; cJSON cuts a string there */
};

struct span_shape span_measure(struct json_span span);

/* As json_raw; an empty span gives null. */
void json_span(struct buffer *out, const char *key, struct json_span span);
/* Copies a member into an open object. */
void json_span_member(struct buffer *out, struct json_span key, struct json_span value);
