/* iRZ ATM21. It greets with AT$IMEI=860000000000017,PSW=...,TYP=ATM,...,CSQ=21,ATP=...,INT=..., */
#include "type.h"

#include "heat2mqtt/util/calendar.h"
#include "heat2mqtt/util/clock.h"

#include <stdio.h>
#include <string.h>

#define OPENING "AT$IMEI="

/* False until the field's comma, or the end of a greeting that is over, has come. */
static bool find_field(const uint8_t *bytes, size_t size, bool is_over, const char *label,
                       struct modem_bytes *value)
{
    const uint8_t *found = memmem(bytes, size, label, strlen(label));
    if (!found)
        return false;
    const uint8_t *start = found + strlen(label);
    const uint8_t *comma = memchr(start, ',', (size_t)(bytes + size - start));
    if (comma || is_over)
        *value = modem_bytes_of(start, (size_t)((comma ? comma : bytes + size) - start));
    return comma || is_over;
}

static enum greeting_verdict parse(const uint8_t *bytes, size_t size, int64_t silence_ms,
                                   struct greeting *greeting)
{
    if (memcmp(bytes, OPENING, size < strlen(OPENING) ? size : strlen(OPENING)) != 0)
        return GREETING_BAD;
    /* A line end, a heartbeat or the bus's bytes end it. */
    size_t length = 0;
    while (length < size && bytes[length] >= ' ' && bytes[length] <= '~')
        length++;
    const bool is_over = length < size;
    struct modem_bytes last;
    const bool has_last_field = find_field(bytes, length, false, ",INT=", &last);
    if (!is_over && silence_ms < (has_last_field ? SHORT_SILENCE_MS : LONG_SILENCE_MS))
        return GREETING_INCOMPLETE;
    if (!find_field(bytes, length, is_over, OPENING, &greeting->id))
        return GREETING_INCOMPLETE;
    find_field(bytes, length, is_over, ",PSW=", &greeting->password);
    greeting->signal = modem_find_signal(bytes, length, ",CSQ=");
    greeting->may_go_on = !is_over && !has_last_field;
    if (memmem(bytes, length, "COLPROT=", strlen("COLPROT=")))
        greeting->warning =
            "it wraps its traffic for iRZ Collector; turn encapsulation (инкапсуляция) off in "
            "its settings";
    return greeting->id.size > 0 ? GREETING_WHOLE : GREETING_BAD;
}

static size_t welcome(const struct modem_config *config, uint8_t *out)
{
    struct error error;
    if (!config->answers_greeting)
        return 0;
    const struct date now = date_from_wall(zone_to_wall(zone_find(NULL, &error), clock_utc()));
    return (size_t)snprintf((char *)out, ANSWER_MAX, "%04d%02d%02d%02d%02d%02d,MOD=DAT,\r", now.year,
                            now.month, now.day, now.hour, now.minute, now.second);
}

const struct modem_type irz_modem = {
    .parse = parse,
    .welcome = welcome,
    .heartbeat = {5, {0xB5, 0xBC, 0xBD, 0xBE, 0xBF}},
};
