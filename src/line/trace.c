/* The frame trace that users send with a bug report, and that the simulator replays. */
#include "transport.h"

#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/clock.h"

#include <inttypes.h>
#include <stdio.h>

static atomic_bool enabled;
static int64_t start_us;

static _Thread_local struct {
    void (*take)(void *context, const char *text);
    void *context;
    int64_t start_us;
} listener;

void line_trace_thread(void (*take)(void *context, const char *text), void *context)
{
    listener.take = take;
    listener.context = context;
    listener.start_us = clock_now_us();
}

void line_trace_enable(void)
{
    start_us = clock_now_us();
    enabled = true;
}

bool wire_is_traced(void)
{
    return enabled || listener.take;
}

void wire_trace(const struct line *line, char direction, int64_t time_us, const uint8_t *bytes, size_t size,
                struct trace_mask mask)
{
    if (!wire_is_traced() || size == 0)
        return;
    const int64_t elapsed = time_us - (enabled ? start_us : listener.start_us);
    struct buffer text = {0};
    buffer_format(&text, "TRACE %" PRId64 ".%06" PRId64 " %s %c", elapsed / US_PER_SECOND,
                  elapsed % US_PER_SECOND, line->port, direction);
    for (size_t i = 0; i < size; i++) {
        if ((i >= mask.offset && i - mask.offset < mask.size) || size - i <= mask.tail)
            buffer_text(&text, " **");
        else
            buffer_format(&text, " %02X", bytes[i]);
    }
    buffer_char(&text, '\n');
    if (enabled)
        fputs(buffer_string(&text), stderr);
    if (listener.take)
        listener.take(listener.context, text.data);
    buffer_free(&text);
}
