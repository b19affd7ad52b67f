/* Walks over JSON text without converting it. */
#include "heat2mqtt/util/json_span.h"

#include "heat2mqtt/util/json.h"

#include <cJSON.h>
#include <string.h>

struct json_span span_of(const char *text)
{
    text += strspn(text, " \t\r\n");
    return (struct json_span){text, strlen(text)};
}

bool span_is(struct json_span span, const char *text)
{
    return span.size == strlen(text) && (span.size == 0 || memcmp(span.text, text, span.size) == 0);
}

struct json_span span_unquoted(struct json_span key)
{
    return (struct json_span){key.text + 1, key.size - 2};
}

bool span_starts(struct json_span span, char character)
{
    return span.size > 0 && span.text[0] == character;
}

static bool is_one_of(char character, const char *set)
{
    return character != '\0' && strchr(set, character);
}

static struct json_span take(struct json_span *rest, size_t size)
{
    const struct json_span taken = {rest->text, size};
    if (size > 0)
        *rest = (struct json_span){rest->text + size, rest->size - size};
    return taken;
}

static void skip_blanks(struct json_span *rest)
{
    while (rest->size > 0 && is_one_of(rest->text[0], " \t\r\n"))
        take(rest, 1);
}

struct json_span span_trim(struct json_span span)
{
    skip_blanks(&span);
    return span;
}

/* Skips one of the marks, with the blanks around it. */
static bool skip_mark(struct json_span *rest, const char *marks)
{
    skip_blanks(rest);
    if (rest->size == 0 || !is_one_of(rest->text[0], marks))
        return false;
    take(rest, 1);
    skip_blanks(rest);
    return true;
}

/* A value that is cut short takes all that is left. */
static struct json_span take_value(struct json_span *rest, struct span_shape *shape)
{
    size_t depth = 0;
    bool quoted = false;
    for (size_t at = 0; at < rest->size; at++) {
        const char character = rest->text[at];
        if (quoted && character == '\\') {
            shape->has_nul |= rest->size - at >= 6 && memcmp(rest->text + at, "\\u0000", 6) == 0;
            at++;
        } else if (character == '"' || quoted) {
            quoted ^= character == '"';
        } else if (character == '{' || character == '[') {
            shape->values++;
            if (++depth > shape->depth)
                shape->depth = depth;
        } else if (depth == 0 && is_one_of(character, ",:}] \t\r\n")) {
            return take(rest, at);
        } else {
            depth -= character == '}' || character == ']';
            shape->values += character == ',';
        }
    }
    return take(rest, rest->size);
}

struct span_shape span_measure(struct json_span span)
{
    struct span_shape shape = {.has_nul = memchr(span.text, '\0', span.size) != NULL};
    while (span.size > 0) {
        if (take_value(&span, &shape).size == 0)
            take(&span, 1);
    }
    return shape;
}

bool span_next(struct json_span *object, struct json_span *key, struct json_span *value)
{
    struct span_shape shape = {0};
    if (!skip_mark(object, "{,") || !span_starts(*object, '"'))
        return false;
    *key = take_value(object, &shape);
    if (key->size < 2 || !skip_mark(object, ":"))
        return false;
    *value = take_value(object, &shape);
    return value->size > 0;
}

struct json_span span_next_number(struct json_span *rest)
{
    struct span_shape shape = {0};
    while (rest->size > 0 && !is_one_of(rest->text[0], "-0123456789")) {
        if (span_starts(*rest, '"'))
            take_value(rest, &shape);
        else
            take(rest, 1);
    }
    return take_value(rest, &shape);
}

struct json_span span_member(struct json_span object, const char *key)
{
    struct json_span name;
    struct json_span value;
    while (span_next(&object, &name, &value)) {
        if (span_is(span_unquoted(name), key))
            return value;
    }
    return (struct json_span){"", 0};
}

bool span_string(struct json_span span, struct buffer *out)
{
    cJSON *json = span_starts(span, '"') ? cJSON_ParseWithLength(span.text, span.size) : NULL;
    const char *text = cJSON_GetStringValue(json);
    if (text)
        buffer_text(out, text);
    cJSON_Delete(json);
    return text != NULL;
}

void json_span(struct buffer *out, const char *key, struct json_span span)
{
    json_raw(out, key, span.size > 0 ? "" : "null");
    buffer_append(out, span.text, span.size);
}

void json_span_member(struct buffer *out, struct json_span key, struct json_span value)
{
    json_span(out, NULL, key);
    buffer_char(out, ':');
    buffer_append(out, value.text, value.size);
}
