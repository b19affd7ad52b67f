/* Turns items into messages, as one destination wants them. */
#include "scope.h"

#include "../../formats/selection.h"

void scope_encode_copy(const struct delivery_scope *scope, const struct item *item,
                       const struct buffer *payload, struct messages *out)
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

bool scope_select(const struct delivery_scope *scope, const struct item *item, struct buffer *out)
{
    const struct destination_config *config = scope->context.config;
    if (!selection_affects(config, item->kind))
        return false;
    selection_apply(config, device_table_main_names(scope->devices, item->device), item, out);
    return true;
}

void scope_encode(const struct delivery_scope *scope, const struct item *item, struct messages *out)
{
    struct buffer selected = {0};
    if (scope_select(scope, item, &selected))
        scope_encode_copy(scope, item, &selected, out);
    else
        scope->format->encode(&scope->context, item, out);
    buffer_free(&selected);
}
