/* Writes JSON. */
#include "heat2mqtt/util/json.h"

#include "heat2mqtt/util/number.h"
#include "heat2mqtt/util/text.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

static bool is_plain(char character)
{
    const unsigned char byte = (unsigned char)character;
    return byte >= 0x20 && byte < 0x7F && byte != '"' && byte != '\\';
}

/* Appends the character that is not plain at `text`; returns the bytes taken. */
static size_t append_special(struct buffer *out, const char *text)
{
    const unsigned char byte = (unsigned char)*text;
    if (byte >= 0x80) {
        const size_t length = text_utf8_length(text, strnlen(text, 4));
        if (length > 0) {
            buffer_append(out, text, length);
            return length;
        }
        buffer_text(out, "\xEF\xBF\xBD");
    } else if (byte == '"' || byte == '\\') {
        buffer_format(out, "\\%c", byte);
    } else {
        buffer_format(out, "\\u%04x", byte);
    }
    return 1;
}

static void append_quoted(struct buffer *out, const char *text)
{
    buffer_char(out, '"');
    while (*text) {
        size_t run = 0;
        while (is_plain(text[run]))
            run++;
        buffer_append(out, text, run);
        text += run;
        if (*text)
            text += append_special(out, text);
    }
    buffer_char(out, '"');
}

static void begin_value(struct buffer *out, const char *key)
{
    if (out->size > 0) {
        const char last = out->data[out->size - 1];
        if (last != '{' && last != '[' && last != ':' && last != '\n')
            buffer_char(out, ',');
    }
    if (key) {
        append_quoted(out, key);
        buffer_char(out, ':');
    }
}

void json_raw(struct buffer *out, const char *key, const char *json)
{
    begin_value(out, key);
    buffer_text(out, json);
}

void json_open(struct buffer *out, const char *key)
{
    json_raw(out, key, "{");
}

void json_close(struct buffer *out)
{
    buffer_char(out, '}');
}

void json_open_array(struct buffer *out, const char *key)
{
    json_raw(out, key, "[");
}

void json_close_array(struct buffer *out)
{
    buffer_char(out, ']');
}

void json_null(struct buffer *out, const char *key)
{
    json_raw(out, key, "null");
}

void json_bool(struct buffer *out, const char *key, bool flag)
{
    json_raw(out, key, flag ? "true" : "false");
}

void json_string(struct buffer *out, const char *key, const char *text)
{
    if (!text) {
        json_null(out, key);
        return;
    }
    begin_value(out, key);
    append_quoted(out, text);
}

void json_number(struct buffer *out, const char *key, double number)
{
    if (!isfinite(number)) {
        json_null(out, key);
        return;
    }
    char text[NUMBER_TEXT_SIZE];
    const size_t length = number_format(number, text);
    begin_value(out, key);
    buffer_append(out, text, length);
}

void json_integer(struct buffer *out, const char *key, int64_t number)
{
    begin_value(out, key);
    buffer_format(out, "%" PRId64, number);
}
