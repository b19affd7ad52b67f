/* What the fuzz targets of the modems' greetings share. */
#pragma once

#include "fuzz.h"

#include "heat2mqtt/util/text.h"
#include "line/modems/type.h"

#include <string.h>

/* Parses the input as it would come, in pieces and with silences, and checks each result. */
static inline int fuzz_greeting(enum modem_kind kind, const uint8_t *data, size_t size)
{
    static const int64_t silences_ms[] = {0, SHORT_SILENCE_MS, LONG_SILENCE_MS};
    size = size < GREETING_MAX ? size : GREETING_MAX;
    for (size_t part = 0; part < 3 * COUNT_OF(silences_ms); part++) {
        struct greeting greeting = {.signal = MODEM_NO_SIGNAL};
        const size_t heard = size / (1 + part / COUNT_OF(silences_ms));
        if (modem_type_of(kind)->parse(data, heard, silences_ms[part % COUNT_OF(silences_ms)], &greeting) !=
            GREETING_WHOLE)
            continue;
        require(greeting.id.size > 0 && greeting.id.size <= MODEM_TEXT_MAX);
        require(greeting.password.size <= MODEM_TEXT_MAX);
        require(greeting.signal >= MODEM_NO_SIGNAL && greeting.signal <= 31);

        /* An installer who copies the id that is shown must get this very modem. */
        char shown[MODEM_SHOWN_SIZE];
        struct modem_bytes copied;
        struct error error;
        modem_show_bytes(kind, &greeting.id, shown);
        require(text_is_utf8(shown, strlen(shown)));
        require(modem_parse_bytes(kind, shown, &copied, &error) == STATUS_OK);
        require(copied.size == greeting.id.size && memcmp(copied.bytes, greeting.id.bytes, copied.size) == 0);
    }
    return 0;
}
