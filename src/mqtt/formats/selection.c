/* Applies `points` and `record_points`. Values pass byte for byte. */
#include "selection.h"

#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/json_span.h"

#include <fnmatch.h>
#include <string.h>

#define DELTA "_delta"

struct filter {
    const struct point_selection *selection;
    const char *main_names;
    struct buffer name;
};

void selection_list_main(const char *meta, struct buffer *out)
{
    struct json_span name;
    struct json_span point;
    buffer_text(out, "");
    for (struct json_span rest = span_member(span_of(meta), "points"); span_next(&rest, &name, &point);) {
        if (span_is(span_member(point, "rank"), "\"main\""))
            buffer_append(out, name.text, name.size);
    }
}

bool selection_affects(const struct destination_config *config, enum item_kind kind)
{
    const bool points = config->points.kind != SELECT_ALL && (kind == ITEM_STATE || kind == ITEM_HISTORY ||
                                                              kind == ITEM_SETTINGS || kind == ITEM_META);
    return points || (config->record_points.kind != SELECT_ALL && (kind == ITEM_RECORD || kind == ITEM_META));
}

/* An amount for an interval is as important as its total. */
static bool is_main(struct filter *filter, struct json_span name)
{
    if (memmem(filter->main_names, strlen(filter->main_names), name.text, name.size))
        return true;
    const char *delta = memmem(name.text, name.size, DELTA "\"", sizeof DELTA);
    if (delta)
        buffer_format(&filter->name, "%.*s\"", (int)(delta - name.text), name.text);
    return delta && strstr(filter->main_names, filter->name.data);
}

static bool passes(struct filter *filter, struct json_span name)
{
    const struct point_selection *selection = filter->selection;
    buffer_clear(&filter->name);
    if (selection->kind != SELECT_NAMES)
        return selection->kind == SELECT_ALL || !filter->main_names || is_main(filter, name);
    buffer_append(&filter->name, name.text + 1, name.size - 2);
    for (size_t i = 0; i < selection->name_count; i++) {
        if (fnmatch(selection->names[i], buffer_string(&filter->name), 0) == 0)
            return true;
    }
    return false;
}

static void copy_members(struct json_span object, struct filter *filter, struct buffer *out)
{
    struct json_span name;
    struct json_span value;
    json_open(out, NULL);
    while (span_next(&object, &name, &value)) {
        if (passes(filter, name))
            json_span_member(out, name, value);
    }
    json_close(out);
}

/* The gateway wrote this array: it has no blanks, and a name has no comma. */
static void copy_names(struct json_span array, struct filter *filter, struct buffer *out)
{
    json_open_array(out, NULL);
    for (const char *next = array.text + 1; *next == '"';) {
        const struct json_span name = {next, strcspn(next, ",]")};
        if (passes(filter, name))
            json_span(out, NULL, name);
        next += name.size + (next[name.size] == ',');
    }
    json_close_array(out);
}

/* Copies `object`. Of its member `key`, and of `units` and `integers` beside that, it copies only what
 * passes. */
static void copy_filtered(struct json_span object, const char *key, struct filter *filter, struct buffer *out)
{
    struct json_span name;
    struct json_span value;
    json_open(out, NULL);
    while (span_next(&object, &name, &value)) {
        const bool is_array = span_is(name, "\"integers\"");
        if (!is_array && !span_is(name, "\"units\"") && !span_is(span_unquoted(name), key)) {
            json_span_member(out, name, value);
            continue;
        }
        json_span_member(out, name, span_of(""));
        (is_array ? copy_names : copy_members)(value, filter, out);
    }
    json_close(out);
}

/* A journal has no main fields, and its entries mean nothing in part. */
static void copy_archive(struct json_span object, const char *key, bool journal, struct filter *filter,
                         struct buffer *out)
{
    if (journal && filter->selection->kind == SELECT_MAIN)
        json_span(out, NULL, object);
    else
        copy_filtered(object, key, filter, out);
}

static void copy_meta(struct json_span meta, struct filter *fields, struct buffer *out)
{
    struct json_span name;
    struct json_span value;
    json_open(out, NULL);
    while (span_next(&meta, &name, &value)) {
        if (!span_is(name, "\"archives\"")) {
            json_span_member(out, name, value);
            continue;
        }
        json_open(out, "archives");
        for (struct json_span archives = value; span_next(&archives, &name, &value);) {
            json_span_member(out, name, span_of(""));
            copy_archive(value, "fields", span_is(span_member(value, "period"), "null"), fields, out);
        }
        json_close(out);
    }
    json_close(out);
}

void selection_apply(const struct destination_config *config, const char *main_names, const struct item *item,
                     struct buffer *out)
{
    const struct json_span payload = {item->payload, item->size};
    struct filter points = {.selection = &config->points, .main_names = main_names};
    struct filter fields = {.selection = &config->record_points, .main_names = main_names};
    if (item->kind == ITEM_META) {
        struct buffer meta = {0};
        copy_filtered(payload, "points", &points, &meta);
        copy_meta(span_of(meta.data), &fields, out);
        buffer_free(&meta);
    } else if (item->kind == ITEM_RECORD) {
        copy_archive(payload, "values", !span_starts(span_member(payload, "start"), '"'), &fields, out);
    } else {
        copy_filtered(payload, "values", &points, out);
    }
    buffer_free(&points.name);
    buffer_free(&fields.name);
}
