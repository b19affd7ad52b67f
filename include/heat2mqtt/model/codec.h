/* Between a point's `size` bytes and its value. */
#pragma once

#include "heat2mqtt/model/model.h"
#include "heat2mqtt/util/values.h"

#include <cjson/cJSON.h>

/* An integer point's unscaled value, bit field applied. */
int64_t point_code(const struct point *point, const uint8_t *raw);
/* False when a digit of a BCD or `radix` integer is out of its base, so that the code means nothing. */
bool point_has_code(const struct point *point, const uint8_t *raw);
/* A single number in engineering units; NAN when it is not finite or not a number. */
double point_number(const struct point *point, const uint8_t *raw);
#define VALUE_TEXT_SIZE (3 * POINT_MAX_SIZE + 1)

/* A string, or one element of anything else. The value's text may lie in `text`. */
struct value point_element(const char *name, const struct point *point, const uint8_t *raw,
                           char text[VALUE_TEXT_SIZE]);
/* Adds any point's value; NULL `raw` gives null. A code that its enumeration lacks reads "unknown_<code>". */
void point_value(struct values *out, const char *name, const struct point *point, const uint8_t *raw);
/* The same as JSON. */
void point_json(struct buffer *out, const char *key, const struct point *point, const uint8_t *raw);
/* As much of it as fits, as plain text: empty for null, and with the elements of an array joined by dots, as
 * versions are written. */
void point_text(const struct point *point, const uint8_t *raw, char *text, size_t capacity);
/* Whether both hold the same value; other bits of a shared word do not count. */
bool point_same(const struct point *point, const uint8_t *first, const uint8_t *second);

/* Checks type and range, rounds to the nearest step and puts the value into `raw`, whose other bits stay.
 * STATUS_INVALID says what is accepted, and never quotes the value. */
enum status point_encode(const struct point *point, const cJSON *value, uint8_t *raw, struct error *error);

/* Gives the bytes of the point with this index, or NULL when they are unread. */
typedef const uint8_t *(*raw_source)(const void *context, size_t index);
/* What a source may give instead, when it cannot even say that the point is unread. It holds no bytes. */
extern const uint8_t raw_unknown[];
/* Copies a point of the list with the present values of its `exponent` and `plus` folded into its scale and
 * offset; until then such a point reads null and takes no value. False when one of the two is unknown. */
bool point_resolve(const struct point_list *points, const struct point *point, raw_source source,
                   const void *context, struct point *resolved);

/* In this order, && takes the least of its sides and || the greatest. */
enum truth { TRUTH_FALSE, TRUTH_UNKNOWN, TRUTH_TRUE };
/* True for no condition. A term whose point is unread or has no code is unknown, and so is the condition
 * unless its other terms decide it. */
enum truth condition_truth(const struct condition *condition, const struct point_list *points,
                           raw_source source, const void *context);
/* The same, with `if_unread` for unknown. */
bool condition_holds(const struct condition *condition, const struct point_list *points, raw_source source,
                     const void *context, bool if_unread);

/* Alone, or as the fraction after a whole part, which keeps the point's own order. */
bool point_holds_float(const struct point *point);
enum byte_order point_float_order(const struct point *point);
void point_set_float_order(struct point *point, enum byte_order order);
