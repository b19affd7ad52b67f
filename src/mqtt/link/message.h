/* MQTT messages on their way out and in. */
#pragma once

#include "heat2mqtt/util/buffer.h"

#include <stdbool.h>
#include <stdint.h>

/* For all but the first, a message's topic is a filter and it has no payload. */
enum action {
    ACTION_PUBLISH,
    ACTION_SUBSCRIBE,
    ACTION_SUBSCRIBE_AT_QOS_0,
    ACTION_PEEK,     /* subscribes for the sake of a retained message */
    ACTION_OVERHEAR, /* subscribes to what others publish from now on; MQTT 5 only */
    ACTION_UNSUBSCRIBE,
};

enum answer { ANSWER_NONE, ANSWER_ACCEPTED, ANSWER_REFUSED };

struct message {
    struct message *next;
    enum action action;
    const char *payload;
    size_t size;
    struct buffer own_payload;
    bool retain;
    bool unconfirmed; /* sent at QoS 0 */
    unsigned keys;    /* how many values a platform that counts them will charge */
    bool optional;    /* a refusal is logged, but does not fail the item */
    const void *correlation;
    size_t correlation_size;

    struct delivery_job *job;
    struct connection *connection;
    bool urgent;     /* its acknowledgement wakes the publisher */
    uint64_t number; /* counts up as messages are sent */
    int64_t sent_us;

    /* Written by Paho's threads, under the wakeup's lock. */
    enum answer answer;
    int reason;
    int64_t answered_us;

    char topic[];
};

/* A zeroed list is empty. */
struct messages {
    struct message *first, *last;
    size_t count;
};

/* The payload is not copied: it must be the item's, or static. */
struct message *messages_add(struct messages *list, const char *topic, const char *payload, size_t size);
/* Takes the buffer's contents and leaves it empty. */
struct message *messages_add_buffer(struct messages *list, const char *topic, struct buffer *payload);
void messages_add_filter(struct messages *list, enum action action, const char *filter);
void messages_append(struct messages *list, struct message *message);
/* Takes the message after `previous`, or the first when that is NULL. NULL when there is none. */
struct message *messages_take(struct messages *list, struct message *previous);
void messages_free(struct messages *list);
void message_free(struct message *message);

struct incoming {
    struct incoming *next;
    char *topic;
    struct buffer payload; /* cut a little above COMMAND_MAX_PAYLOAD */
    size_t size;           /* as received */
    bool retained;
    bool retain_known; /* MQTT 3.1.1 hides the flag of a message that arrives live */
    char *response_topic;
    struct buffer correlation;
    int64_t expires_us; /* monotonic; 0 for never */
};

void incoming_free(struct incoming *incoming);
/* With those that follow it. Takes NULL. */
void incoming_free_all(struct incoming *first);
