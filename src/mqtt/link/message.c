/* Lists of MQTT messages. */
#include "message.h"

#include "heat2mqtt/util/memory.h"

#include <stdlib.h>
#include <string.h>

void messages_append(struct messages *list, struct message *message)
{
    message->next = NULL;
    if (list->last)
        list->last->next = message;
    else
        list->first = message;
    list->last = message;
    list->count++;
}

struct message *messages_add(struct messages *list, const char *topic, const char *payload, size_t size)
{
    const size_t topic_size = strlen(topic) + 1;
    struct message *message = memory_zeroed(1, sizeof *message + topic_size);
    memcpy(message->topic, topic, topic_size);
    message->payload = payload;
    message->size = size;
    messages_append(list, message);
    return message;
}

struct message *messages_add_buffer(struct messages *list, const char *topic, struct buffer *payload)
{
    struct message *message = messages_add(list, topic, buffer_string(payload), payload->size);
    message->own_payload = *payload;
    *payload = (struct buffer){0};
    return message;
}

void messages_add_filter(struct messages *list, enum action action, const char *filter)
{
    messages_add(list, filter, "", 0)->action = action;
}

struct message *messages_take(struct messages *list, struct message *previous)
{
    struct message **link = previous ? &previous->next : &list->first;
    struct message *message = *link;
    if (!message)
        return NULL;
    *link = message->next;
    if (list->last == message)
        list->last = previous;
    list->count--;
    return message;
}

void message_free(struct message *message)
{
    buffer_free(&message->own_payload);
    free(message);
}

void messages_free(struct messages *list)
{
    while (list->first)
        message_free(messages_take(list, NULL));
}

void incoming_free(struct incoming *incoming)
{
    free(incoming->topic);
    free(incoming->response_topic);
    buffer_free(&incoming->payload);
    buffer_free(&incoming->correlation);
    free(incoming);
}

void incoming_free_all(struct incoming *first)
{
    while (first) {
        struct incoming *next = first->next;
        incoming_free(first);
        first = next;
    }
}
