/* Takes a command out of a platform's request. */
#include "wrapped_command.h"

void command_from_wrapped(const struct incoming *incoming, struct json_span body, struct command_text request,
                          const struct receiver *receiver)
{
    struct buffer payload = {0};
    if (body.size > 0 && !span_is(body, "null") && !span_string(body, &payload))
        buffer_append(&payload, body.text, body.size);
    if (payload.size == 0)
        buffer_text(&payload, "{}");
    const bool cut = incoming->size > incoming->payload.size;
    request.payload = cut ? incoming->payload.data : payload.data;
    request.size = cut ? incoming->size : payload.size;
    receiver->command(receiver, &request);
    buffer_free(&payload);
}
