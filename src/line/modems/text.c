/* A modem whose greeting begins with its id: USR-IOT, Ebyte, Robustel, ETA GSM and the like. */
#include "type.h"

#include <ctype.h>
#include <string.h>

#define SIGNAL_LABEL "CSQ:"
#define NEXT_LINE_MS 1500

/* Whether the first line has ended, and the second may yet become one with the signal strength. */
static bool awaits_signal(const uint8_t *bytes, size_t size)
{
    const uint8_t *end = memchr(bytes, '\n', size);
    if (!end)
        return false;
    const size_t rest = (size_t)(bytes + size - ++end);
    return memcmp(end, SIGNAL_LABEL, rest < strlen(SIGNAL_LABEL) ? rest : strlen(SIGNAL_LABEL)) == 0 &&
           !memchr(end, ',', rest) && !memchr(end, '\n', rest) && rest <= strlen(SIGNAL_LABEL " 31");
}

static enum greeting_verdict parse(const uint8_t *bytes, size_t size, int64_t silence_ms,
                                   struct greeting *greeting)
{
    if (size == 0 || silence_ms < (awaits_signal(bytes, size) ? NEXT_LINE_MS : SHORT_SILENCE_MS))
        return GREETING_INCOMPLETE;
    greeting->id = modem_bytes_of(bytes, size);
    greeting->signal = modem_find_signal(bytes, size, SIGNAL_LABEL);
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
