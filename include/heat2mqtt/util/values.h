/* Named, typed values: what the gateway keeps and computes with. JSON is written from them at the edge. */
#pragma once

#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/memory.h"

#include <stdbool.h>
#include <stdint.h>

enum value_kind { VALUE_NULL, VALUE_FLAG, VALUE_NUMBER, VALUE_TEXT, VALUE_LIST, VALUE_GROUP };

struct value {
    const char *name; /* NULL within a list */
    const char *unit; /* may be NULL */
    enum value_kind kind;
    uint32_t inner;   /* how many of the items that follow a list or a group lie within it */
    double number;    /* a flag is 0 or 1 */
    const char *text; /* of a number: its digits, where a double does not give them back; else NULL */
};

/* One array, in which a list or a group is followed by its members. Zeroed, it is empty. */
struct values {
    struct value *items;
    size_t count, capacity;
    struct arena texts;
};

/* Makes room for so many items in all. */
void values_reserve(struct values *values, size_t count);
/* Copies the value's text. Its name and unit must outlive the list. */
void values_add(struct values *values, struct value value);
/* What is not finite, and a NULL text, are added as null. */
void values_add_number(struct values *values, const char *name, double number);
void values_add_text(struct values *values, const char *name, const char *text);
/* Begins a list or a group, and returns what values_close takes. */
size_t values_open(struct values *values, const char *name, enum value_kind kind);
void values_close(struct values *values, size_t opened);
void values_clear(struct values *values);
void values_free(struct values *values);

/* Passes over what a list or a group holds. */
static inline const struct value *value_next(const struct value *value)
{
    return value + 1 + value->inner;
}

/* Both give NULL when there is none, and take NULL. */
const struct value *values_find(const struct values *values, const char *name);
const struct value *value_member(const struct value *group, const char *name);
/* NAN and NULL for a value that is missing or of another kind. */
double value_number(const struct value *value);
const char *value_text(const struct value *value);
/* The same for equal values in any order and any spelling. The store keeps it, so it never changes. */
uint64_t values_hash(const struct values *values, bool with_units);

void value_json(struct buffer *out, const struct value *value);
/* As one object. */
void values_json(struct buffer *out, const char *key, const struct values *values);
/* Adds the members of an object that the gateway itself wrote, without blanks. False for any other text. */
bool values_parse(struct values *values, const char *json);
