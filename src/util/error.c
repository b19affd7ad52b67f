/* An error's status and text. */
#include "heat2mqtt/util/error.h"

#include "heat2mqtt/util/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* A quotation that was cut to length may end within a character. */
static void mend_utf8(char *text)
{
    for (const char *end = text + strlen(text); text < end;) {
        const size_t length = text_utf8_length(text, (size_t)(end - text));
        if (length == 0)
            *text = '?';
        text += length ? length : 1;
    }
}

enum status error_set(struct error *error, enum status status, const char *format, ...)
{
    char text[ERROR_TEXT_SIZE]; /* the arguments may point into error->text */
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    text_copy(error->text, sizeof error->text, text);
    mend_utf8(error->text);
    error->status = status;
    return status;
}

enum status error_prefix(struct error *error, const char *format, ...)
{
    char prefix[ERROR_TEXT_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(prefix, sizeof prefix, format, arguments);
    va_end(arguments);
    return error_set(error, error->status, "%s%s", prefix, error->text);
}

const char *status_name(enum status status)
{
    static const char *const names[] = {
        [STATUS_OK] = "ok",
        [STATUS_TIMEOUT] = "timeout",
        [STATUS_LINE_DOWN] = "line_down",
        [STATUS_BAD_REPLY] = "bad_reply",
        [STATUS_NO_ADDRESS] = "no_address",
        [STATUS_REFUSED] = "refused",
        [STATUS_BUSY] = "busy",
        [STATUS_LOCKED] = "locked",
        [STATUS_WRONG_MODEL] = "wrong_model",
        [STATUS_INVALID] = "invalid",
        [STATUS_CANCELLED] = "cancelled",
        [STATUS_FULL] = "full",
        [STATUS_FAILED] = "failed",
    };
    return names[status];
}
