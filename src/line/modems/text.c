/* A modem whose greeting begins with its id: USR-IOT, Ebyte, Robustel, ETA GSM and the like. */
#include "type.h"

#include <ctype.h>

static enum greeting_verdict parse(const uint8_t *bytes, size_t size, int64_t silence_ms,
                                   struct greeting *greeting)
{
    if (size == 0 || silence_ms < SHORT_SILENCE_MS)
        return GREETING_INCOMPLETE;
    greeting->id = modem_bytes_of(bytes, size);
    greeting->signal = modem_find_signal(bytes, size, "CSQ:");
    greeting->may_go_on = true;
    return GREETING_WHOLE;
}

/* Modem 123 is not modem 12. */
static bool continues_id(uint8_t last, uint8_t next)
{
    return isdigit(last) && isdigit(next);
}

const struct modem_type text_modem = {
    .parse = parse,
    .continues_id = continues_id,
    .password_follows_id = true,
    .heartbeat = {10, "www.usr.cn"},
    .repeats_id = true,
};
