/* A modem that says nothing, such as a Moxa NPort: the port that it calls is all that tells it. */
#include "type.h"

static enum greeting_verdict parse(const uint8_t *bytes, size_t size, int64_t silence_ms,
                                   struct greeting *greeting)
{
    (void)bytes, (void)size, (void)silence_ms, (void)greeting;
    return GREETING_WHOLE;
}

const struct modem_type plain_modem = {.parse = parse};
