/* Values as JSON, and back from the JSON that the gateway wrote. cJSON would round an integer of 64 bits. */
#include "heat2mqtt/util/values.h"

#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/json_span.h"
#include "heat2mqtt/util/number.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define MAX_DEPTH 8

static void write_all(struct buffer *out, const struct value *items, size_t count)
{
    for (size_t i = 0; i < count; i += 1 + items[i].inner)
        value_json(out, &items[i]);
}

void value_json(struct buffer *out, const struct value *value)
{
    switch (value->kind) {
    case VALUE_NULL:
        json_null(out, value->name);
        break;
    case VALUE_FLAG:
        json_bool(out, value->name, value->number != 0);
        break;
    case VALUE_NUMBER:
        if (value->text)
            json_raw(out, value->name, value->text);
        else
            json_number(out, value->name, value->number);
        break;
    case VALUE_TEXT:
        json_string(out, value->name, value->text);
        break;
    case VALUE_LIST:
    case VALUE_GROUP:
        (value->kind == VALUE_LIST ? json_open_array : json_open)(out, value->name);
        write_all(out, value + 1, value->inner);
        (value->kind == VALUE_LIST ? json_close_array : json_close)(out);
        break;
    }
}

void values_json(struct buffer *out, const char *key, const struct values *values)
{
    json_open(out, key);
    write_all(out, values->items, values->count);
    json_close(out);
}

struct parser {
    struct values *values;
    const char *rest;
    struct buffer text;
};

static bool take(struct parser *parser, const char *word)
{
    const bool is_there = strncmp(parser->rest, word, strlen(word)) == 0;
    parser->rest += is_there ? strlen(word) : 0;
    return is_there;
}

/* Into parser->text. */
static bool take_string(struct parser *parser)
{
    const char *start = parser->rest, *end = start + 1;
    if (*start != '"')
        return false;
    for (end += strcspn(end, "\"\\"); end[0] == '\\' && end[1];)
        end += 2 + strcspn(end + 2, "\"\\");
    if (*end != '"')
        return false;
    parser->rest = end + 1;
    buffer_clear(&parser->text);
    if (memchr(start, '\\', (size_t)(end - start)))
        return span_string((struct json_span){start, (size_t)(parser->rest - start)}, &parser->text);
    buffer_append(&parser->text, start + 1, (size_t)(end - start - 1));
    return true;
}

static bool take_number(struct parser *parser, struct value *value)
{
    char usual[NUMBER_TEXT_SIZE];
    char *end = NULL;
    const size_t length = strspn(parser->rest, "0123456789+-.eE");
    buffer_clear(&parser->text);
    buffer_append(&parser->text, parser->rest, length);
    parser->rest += length;
    value->kind = VALUE_NUMBER;
    value->number = strtod(parser->text.data, &end);
    if (length == 0 || *end || !isfinite(value->number))
        return false;
    number_format(value->number, usual);
    value->text = strcmp(usual, parser->text.data) == 0 ? NULL : parser->text.data;
    return true;
}

static bool take_scalar(struct parser *parser, struct value value)
{
    if (*parser->rest == 't' || *parser->rest == 'f') {
        value.kind = VALUE_FLAG;
        value.number = *parser->rest == 't';
        if (!take(parser, "true") && !take(parser, "false"))
            return false;
    } else if (take_string(parser)) {
        value.kind = VALUE_TEXT;
        value.text = buffer_string(&parser->text);
    } else if (!take(parser, "null") && !take_number(parser, &value)) {
        return false;
    }
    values_add(parser->values, value);
    return true;
}

/* From after the opening bracket to after the closing one. */
static bool take_members(struct parser *parser, enum value_kind kind, unsigned depth)
{
    const char *closing = kind == VALUE_GROUP ? "}" : "]";
    if (take(parser, closing))
        return true;
    do {
        if (kind == VALUE_GROUP && !(take_string(parser) && take(parser, ":")))
            return false;
        const char *name =
            kind == VALUE_GROUP ? arena_string(&parser->values->texts, buffer_string(&parser->text)) : NULL;
        const enum value_kind inner = take(parser, "{")   ? VALUE_GROUP
                                      : take(parser, "[") ? VALUE_LIST
                                                          : VALUE_NULL;
        if (inner == VALUE_NULL) {
            if (!take_scalar(parser, (struct value){.name = name}))
                return false;
            continue;
        }
        const size_t opened = values_open(parser->values, name, inner);
        const bool is_whole = depth < MAX_DEPTH && take_members(parser, inner, depth + 1);
        values_close(parser->values, opened);
        if (!is_whole)
            return false;
    } while (take(parser, ","));
    return take(parser, closing);
}

bool values_parse(struct values *values, const char *json)
{
    struct parser parser = {.values = values, .rest = json};
    const bool is_whole = take(&parser, "{") && take_members(&parser, VALUE_GROUP, 1) && !*parser.rest;
    buffer_free(&parser.text);
    return is_whole;
}
