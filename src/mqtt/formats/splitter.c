/* Cuts a JSON object into messages of a limited size. */
#include "splitter.h"

#include <string.h>

void splitter_finish(struct splitter *splitter)
{
    if (splitter->body.size == 0)
        return;
    buffer_text(&splitter->body, splitter->tail);
    messages_add_buffer(splitter->out, splitter->topic, &splitter->body)->keys = splitter->keys;
    splitter->keys = 0;
}

void splitter_add(struct splitter *splitter, const struct buffer *member)
{
    if (splitter->body.size + 1 + member->size + strlen(splitter->tail) > splitter->limit ||
        splitter->keys == splitter->max_keys)
        splitter_finish(splitter);
    buffer_text(&splitter->body, splitter->body.size == 0 ? splitter->head : ",");
    buffer_append(&splitter->body, member->data, member->size);
    splitter->keys++;
}
