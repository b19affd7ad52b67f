/* Saves a structure as named values, or loads it from them, by one description of its members. What is loaded
 * keeps its present value where the name is missing, so a later release can add members. */
#pragma once

#include "heat2mqtt/util/values.h"

struct codec {
    struct values *out;     /* NULL when loading */
    const struct value *in; /* the members to load from; texts point into them */
    size_t in_count;
    struct arena *arena; /* for what is loaded */
    size_t opened;
};

struct codec codec_saving(struct values *out);
struct codec codec_loading(const struct values *in, struct arena *arena);

void codec_text(const struct codec *codec, const char *name, const char **text);
void codec_number(const struct codec *codec, const char *name, double *number);
/* A group of named numbers, which leaves out those that are NAN. */
void codec_numbers(const struct codec *codec, const char *name, const char *const *names, double *numbers,
                   size_t count);
void codec_integer(const struct codec *codec, const char *name, int64_t *number);
void codec_count(const struct codec *codec, const char *name, uint32_t *count);
void codec_flag(const struct codec *codec, const char *name, bool *flag);
/* For an enumeration, whose numbers are then part of the store's format. One out of range loads as 0. */
unsigned codec_choice(const struct codec *codec, const char *name, unsigned choice, unsigned choices);
/* A group that is kept as it is; it may be NULL. */
void codec_values(const struct codec *codec, const char *name, const struct value **group);

/* Both are followed by the members, and then by codec_leave. */
struct codec codec_group(const struct codec *codec, const char *name);
/* An array, which is allocated when loading. Returns its items; each is a codec_item. */
void *codec_array(const struct codec *codec, const char *name, const void *items, size_t *count,
                  size_t item_size, struct codec *array);
/* The array's next item. */
struct codec codec_item(struct codec *array);
void codec_leave(const struct codec *codec);
