/* Turns items into messages, as one destination wants them. */
#include "scope.h"

void scope_encode_copy(const struct scope *scope, const struct item *item, const struct buffer *payload,
                       struct messages *out)
{
    struct item copy = *item;
    copy.payload = buffer_string(payload);
    copy.size = payload->size;
    struct messages messages = {0};
    scope->format->encode(&scope->context, &copy, &messages);
    while (messages.first) {
        struct message *message = messages_take(&messages, NULL);
        if (message->payload == copy.payload) {
            buffer_append(&message->own_payload, copy.payload, copy.size);
            message->payload = message->own_payload.data;
        }
        messages_append(out, message);
    }
}
