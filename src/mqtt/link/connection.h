/* One attempt to connect and the connection that comes of it: the only user of Paho's clients.
 * Each has a Paho client of its own, because a client keeps unsent messages across a reconnect and would
 * put an old `state` before the new. Only the publisher's thread calls these. */
#pragma once

#include "message.h"
#include "socket.h"
#include "wakeup.h"

#include "heat2mqtt/config/site.h"

struct connection_options {
    const struct destination_config *config;
    const char *url;
    const char *password; /* may be NULL */
    bool keeps_session;   /* the broker holds commands during a disconnection; MQTT 3.1.1 only */
    bool secure, version_5;
    uint32_t keepalive;
    const struct message *will; /* may be NULL */
    bool will_retained;
    int will_qos;
};

enum connection_phase {
    CONNECTION_PENDING,
    CONNECTION_UP,
    CONNECTION_UNREACHABLE, /* no TCP or TLS connection came about */
    CONNECTION_HUNG_UP,     /* closed without a CONNACK */
    CONNECTION_REFUSED,     /* by a CONNACK */
    CONNECTION_LOST,
};

/* What the broker has stated. */
struct broker_limits {
    uint32_t receive_maximum, packet_size, aliases;
    uint32_t keepalive; /* 0 when ours holds */
    int qos;
    bool retain, wildcards;
    bool version_5; /* so that a refusal can be told from success */
};

struct connection_state {
    enum connection_phase phase;
    int reason; /* the code of the CONNACK or DISCONNECT, or 0 */
    struct broker_limits limits;
    bool out_of_memory;
    uint64_t incoming_dropped;
};

struct connection *connection_open(const struct connection_options *options, struct wakeup *wakeup);
/* Says goodbye if it can, without waiting. No message is answered after it returns. */
void connection_close(struct connection *connection);
/* Before closing: there is to be no goodbye, so that the broker publishes the will. */
void connection_cut(struct connection *connection);
/* Call it again by the time that it returns, or a silent connection may end with a goodbye. */
int64_t connection_watch_silence(struct connection *connection, int64_t now_us);
struct traffic connection_traffic(const struct connection *connection);

struct connection_state connection_state(struct connection *connection);
struct incoming *connection_take_incoming(struct connection *connection);
/* The message must live until it is answered or the connection is closed. Its topic may get one of that
 * many `aliases`. */
void connection_send(struct connection *connection, struct message *message, uint32_t aliases);
/* Wakes the publisher once this many acknowledgements have come since connection_state. */
void connection_wake_after(struct connection *connection, size_t answers);

/* The size of the whole PUBLISH packet, or a few bytes more. */
size_t connection_packet_size(const struct message *message);
const char *connection_reason_text(int reason);
bool connection_reason_is_rate(int reason);
bool connection_reason_is_takeover(int reason);
/* Call once, before other threads start: it changes the environment. */
void connection_prepare_process(void);
