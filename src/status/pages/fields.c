/* Reads the payloads that pages are drawn from, and their members. */
#include "view.h"

#include "heat2mqtt/util/json_span.h"

#include <stdlib.h>
#include <string.h>

const cJSON *field(const cJSON *object, const char *key)
{
    return cJSON_GetObjectItemCaseSensitive(object, key);
}

const char *field_text(const cJSON *object, const char *key)
{
    const char *text = cJSON_GetStringValue(field(object, key));
    return text ? text : "";
}

double field_number(const cJSON *object, const char *key)
{
    return cJSON_GetNumberValue(field(object, key));
}

bool field_flag(const cJSON *object, const char *key)
{
    return cJSON_IsTrue(field(object, key));
}

int64_t field_time(const cJSON *object, const char *key)
{
    int64_t utc = 0;
    return time_parse(field_text(object, key), NULL, &utc) ? utc : TIME_UNKNOWN;
}

cJSON *posted(const struct view *view, const char *id, enum live_topic topic)
{
    struct buffer text = {0};
    cJSON *payload =
        live_cache_copy(view->parts->cache, id, topic, &text) ? cJSON_Parse(buffer_string(&text)) : NULL;
    buffer_free(&text);
    return payload;
}

/* "" when it is no string. */
static const char *text_of(struct json_span span, struct buffer *scratch, struct arena *arena)
{
    buffer_clear(scratch);
    return span_string(span, scratch) ? arena_string(arena, buffer_string(scratch)) : "";
}

static int compare_names(const void *one, const void *other)
{
    const struct point_words *first = one, *second = other;
    return strcmp(first->name, second->name);
}

struct point_words *device_words_find(const struct device_words *words, const char *name)
{
    const struct point_words sought = {.name = name};
    return words->count > 0 ? bsearch(&sought, words->points, words->count, sizeof sought, compare_names)
                            : NULL;
}

static struct device_words words_in(struct json_span meta, struct arena *arena)
{
    struct buffer scratch = {0}, list = {0};
    struct device_words words = {.title = text_of(span_member(meta, "title"), &scratch, arena)};
    struct json_span name, point;
    for (struct json_span rest = span_member(meta, "points"); span_next(&rest, &name, &point);
         words.count++) {
        const struct point_words found = {.name = text_of(name, &scratch, arena),
                                          .unit = text_of(span_member(point, "unit"), &scratch, arena)};
        buffer_append(&list, &found, sizeof found);
    }
    words.points =
        memcpy(arena_zeroed(arena, words.count + 1, sizeof *words.points), buffer_string(&list), list.size);
    qsort(words.points, words.count, sizeof *words.points, compare_names);
    buffer_free(&list);
    buffer_free(&scratch);
    return words;
}

/* Parsing all of `meta` would take thousands of allocations, which are slow in a large site's heap. */
struct device_words device_words_read(const struct view *view, const struct device_config *device)
{
    const struct model *model = device->meter.model;
    struct device_words words = {.title = model->title};
    struct buffer meta = {0};
    if (live_cache_copy(view->parts->cache, device->id, LIVE_META, &meta))
        words = words_in(span_of(buffer_string(&meta)), view->arena);
    buffer_free(&meta);
    for (size_t i = model->points.count; i-- > 0;) { /* backwards, so that the first of namesakes counts */
        struct point_words *point = device_words_find(&words, model->points.items[i].name);
        if (point)
            point->label = model->points.items[i].label;
    }
    return words;
}
