/* Puts text and numbers into markup. */
#include "heat2mqtt/util/html.h"

#include "heat2mqtt/util/number.h"

#include <math.h>
#include <stdarg.h>
#include <string.h>

static void append_escaped(struct buffer *out, const char *text)
{
    while (*text) {
        const size_t plain = strcspn(text, "<>&\"'");
        buffer_append(out, text, plain);
        text += plain;
        if (*text)
            buffer_format(out, "&#%d;", *text++);
    }
}

static void append_number(struct buffer *out, double number)
{
    char text[NUMBER_TEXT_SIZE] = "–";
    if (isfinite(number))
        number_format(number, text);
    buffer_text(out, text);
}

void html(struct buffer *out, const char *pattern, ...)
{
    va_list arguments;
    va_start(arguments, pattern);
    for (const char *mark = NULL; (mark = strchr(pattern, '$')); pattern = mark + 2) {
        buffer_append(out, pattern, (size_t)(mark - pattern));
        if (mark[1] == 's')
            append_escaped(out, va_arg(arguments, const char *));
        else
            append_number(out, va_arg(arguments, double));
    }
    buffer_text(out, pattern);
    va_end(arguments);
}
