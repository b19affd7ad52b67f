/* Each member's way to a value and back. */
#include "codec.h"

#include "heat2mqtt/util/text.h"

#include <math.h>

#define LARGEST_INTEGER 0x1p53

struct codec codec_saving(struct values *out)
{
    return (struct codec){.out = out};
}

struct codec codec_loading(const struct values *in, struct arena *arena)
{
    return (struct codec){.in = in->items, .in_count = in->count, .arena = arena};
}

static const struct value *find(const struct codec *codec, const char *name)
{
    return values_find(&(struct values){.items = (struct value *)codec->in, .count = codec->in_count}, name);
}

void codec_text(const struct codec *codec, const char *name, const char **text)
{
    const struct value *found = find(codec, name);
    if (codec->out)
        values_add_text(codec->out, name, *text);
    else if (found)
        *text = value_text(found);
}

void codec_number(const struct codec *codec, const char *name, double *number)
{
    const struct value *found = find(codec, name);
    if (codec->out)
        values_add_number(codec->out, name, *number);
    else if (found)
        *number = value_number(found);
}

/* Members come in the order of the names, so the search for each goes on from the one before. */
static void load_numbers(const struct codec *group, const char *const *names, double *numbers, size_t count)
{
    size_t next = 0;
    for (size_t i = 0; i < count; i++)
        numbers[i] = NAN;
    for (size_t at = 0; at < group->in_count; at += 1 + group->in[at].inner) {
        const char *name = group->in[at].name;
        for (size_t tried = 0; name && tried < count; tried++) {
            const size_t i = next;
            next = i + 1 < count ? i + 1 : 0;
            if (text_equal(names[i], name)) {
                numbers[i] = value_number(&group->in[at]);
                break;
            }
        }
    }
}

void codec_numbers(const struct codec *codec, const char *name, const char *const *names, double *numbers,
                   size_t count)
{
    const struct codec group = codec_group(codec, name);
    if (!codec->out)
        load_numbers(&group, names, numbers, count);
    for (size_t i = 0; codec->out && i < count; i++) {
        if (!isnan(numbers[i]))
            values_add_number(codec->out, names[i], numbers[i]);
    }
    codec_leave(&group);
}

void codec_integer(const struct codec *codec, const char *name, int64_t *number)
{
    double wide = (double)*number;
    codec_number(codec, name, &wide);
    if (!codec->out && fabs(wide) <= LARGEST_INTEGER)
        *number = (int64_t)wide;
}

void codec_count(const struct codec *codec, const char *name, uint32_t *count)
{
    int64_t wide = *count;
    codec_integer(codec, name, &wide);
    if (!codec->out)
        *count = (uint32_t)wide;
}

void codec_flag(const struct codec *codec, const char *name, bool *flag)
{
    const unsigned choice = codec_choice(codec, name, *flag, 2);
    if (!codec->out)
        *flag = choice;
}

unsigned codec_choice(const struct codec *codec, const char *name, unsigned choice, unsigned choices)
{
    uint32_t count = choice;
    codec_count(codec, name, &count);
    return count < choices ? count : 0;
}

void codec_values(const struct codec *codec, const char *name, const struct value **group)
{
    if (!codec->out) {
        *group = find(codec, name);
        return;
    }
    const size_t opened = values_open(codec->out, name, VALUE_GROUP);
    for (size_t i = 1; *group && i <= (*group)->inner; i++)
        values_add(codec->out, (*group)[i]);
    values_close(codec->out, opened);
}

static struct codec enter(const struct codec *codec, const char *name, enum value_kind kind,
                          const struct value *found)
{
    if (codec->out)
        return (struct codec){.out = codec->out, .opened = values_open(codec->out, name, kind)};
    return (struct codec){
        .in = found ? found + 1 : NULL, .in_count = found ? found->inner : 0, .arena = codec->arena};
}

struct codec codec_group(const struct codec *codec, const char *name)
{
    return enter(codec, name, VALUE_GROUP, find(codec, name));
}

void *codec_array(const struct codec *codec, const char *name, const void *items, size_t *count,
                  size_t item_size, struct codec *array)
{
    *array = enter(codec, name, VALUE_LIST, find(codec, name));
    if (codec->out)
        return (void *)items;
    *count = 0;
    for (size_t i = 0; i < array->in_count; i += 1 + array->in[i].inner)
        ++*count;
    return arena_zeroed(codec->arena, *count, item_size);
}

struct codec codec_item(struct codec *array)
{
    const struct value *item = array->in_count > 0 ? array->in : NULL;
    if (item) {
        array->in_count -= 1 + item->inner;
        array->in = value_next(item);
    }
    return enter(array, NULL, VALUE_GROUP, item);
}

void codec_leave(const struct codec *codec)
{
    if (codec->out)
        values_close(codec->out, codec->opened);
}
