/* Drives one Paho client, and hands what its threads report to the publisher's. */
#include "connection.h"

#include "aliases.h"
#include "incoming.h"
#include "paho.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <MQTTAsync.h>
#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PAHO_CONNECT_TIMEOUT 120 /* seconds; the dialer gives up sooner */
/* Paho holds a whole packet, twice. Well above the largest command, so that one too large gets its answer. */
#define INCOMING_PACKET_MAX (1024 * 1024)
#define INCOMING_BYTES_MAX ((size_t)2 * 1024 * 1024)

struct connection {
    MQTTAsync client;
    struct wakeup *wakeup;
    bool version_5, acquired, tracing;
    struct aliases aliases;
    int64_t keepalive_us, watch_us;
    int socket;     /* set before the phase becomes UP */
    bool wildcards; /* likewise */

    /* Under the wakeup's lock. */
    struct connection_state state;
    size_t answers, answers_to_wake;
    struct incoming *incoming, **incoming_end;
    size_t incoming_bytes;
};

void connection_prepare_process(void)
{
    /* Paho would send even tcp:// through these, and knows nothing of no_proxy. */
    unsetenv("http_proxy");
    unsetenv("https_proxy");
    /* A lookup may still be in a handshake when the process ends. */
    OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, NULL);
}

static void end(struct connection *connection, enum connection_phase phase, int reason)
{
    wakeup_lock(connection->wakeup);
    struct connection_state *state = &connection->state;
    if (state->phase == CONNECTION_PENDING || state->phase == CONNECTION_UP) {
        state->phase = state->phase == CONNECTION_UP ? CONNECTION_LOST : phase;
        state->reason = reason;
    }
    wakeup_unlock(connection->wakeup, true);
}

static void connect_failed(struct connection *connection, int code, const char *message)
{
    if (code > 0 && message && strstr(message, "CONNACK"))
        end(connection, CONNECTION_REFUSED, code);
    else
        end(connection, !message || strstr(message, "TCP/TLS") ? CONNECTION_UNREACHABLE : CONNECTION_HUNG_UP,
            0);
}

static void on_connect_failure(void *context, MQTTAsync_failureData *data)
{
    connect_failed(context, data->code, data->message);
}

static void on_connect_failure_5(void *context, MQTTAsync_failureData5 *data)
{
    connect_failed(context, data->code, data->message);
}

static void connected(struct connection *connection, MQTTProperties *properties)
{
    const struct broker_limits limits = {
        .receive_maximum = number_property(properties, MQTTPROPERTY_CODE_RECEIVE_MAXIMUM, UINT16_MAX),
        .packet_size = number_property(properties, MQTTPROPERTY_CODE_MAXIMUM_PACKET_SIZE, UINT32_MAX),
        .aliases = number_property(properties, MQTTPROPERTY_CODE_TOPIC_ALIAS_MAXIMUM, 0),
        .keepalive = number_property(properties, MQTTPROPERTY_CODE_SERVER_KEEP_ALIVE, 0),
        .qos = number_property(properties, MQTTPROPERTY_CODE_MAXIMUM_QOS, 1) > 0,
        .retain = number_property(properties, MQTTPROPERTY_CODE_RETAIN_AVAILABLE, 1) > 0,
        .wildcards = number_property(properties, MQTTPROPERTY_CODE_WILDCARD_SUBSCRIPTION_AVAILABLE, 1) > 0,
        .version_5 = connection->version_5};
    wakeup_lock(connection->wakeup);
    connection->socket = paho_share_socket();
    connection->state.phase = CONNECTION_UP;
    connection->state.limits = limits;
    connection->wildcards = limits.wildcards;
    wakeup_unlock(connection->wakeup, true);
}

static void on_connect(void *context, MQTTAsync_successData *data)
{
    (void)data;
    connected(context, NULL);
}

static void on_connect_5(void *context, MQTTAsync_successData5 *data)
{
    connected(context, &data->properties);
}

static void on_lost(void *context, char *cause)
{
    (void)cause;
    end(context, CONNECTION_HUNG_UP, 0);
}

static void on_disconnect(void *context, MQTTProperties *properties, enum MQTTReasonCodes reason)
{
    (void)properties;
    end(context, CONNECTION_HUNG_UP, (int)reason);
}

static int on_message(void *context, char *topic, int topic_length, MQTTAsync_message *message)
{
    (void)topic_length;
    struct connection *connection = context;
    struct incoming *incoming = incoming_copy(topic, message, connection->version_5);
    wakeup_lock(connection->wakeup);
    const bool kept = incoming && connection->incoming_bytes < INCOMING_BYTES_MAX;
    if (kept) {
        *connection->incoming_end = incoming;
        connection->incoming_end = &incoming->next;
        connection->incoming_bytes +=
            sizeof *incoming + strlen(topic) + incoming->payload.size + incoming->correlation.size;
    } else {
        connection->state.incoming_dropped++;
    }
    wakeup_unlock(connection->wakeup, true);
    if (incoming && !kept)
        incoming_free(incoming);
    MQTTAsync_freeMessage(&message);
    MQTTAsync_free(topic);
    return 1;
}

static int start_connecting(struct connection *connection, const struct connection_options *options)
{
    const struct destination_config *config = options->config;
    MQTTAsync_connectOptions connect = MQTTAsync_connectOptions_initializer;
    MQTTProperties properties = MQTTProperties_initializer;
    if (options->version_5) {
        connect = (MQTTAsync_connectOptions)MQTTAsync_connectOptions_initializer5;
        MQTTProperties_add(&properties, &(MQTTProperty){.identifier = MQTTPROPERTY_CODE_MAXIMUM_PACKET_SIZE,
                                                        .value.integer4 = INCOMING_PACKET_MAX});
        connect.connectProperties = &properties;
        connect.onSuccess5 = on_connect_5;
        connect.onFailure5 = on_connect_failure_5;
    } else {
        connect.MQTTVersion = MQTTVERSION_3_1_1;
        connect.cleansession = !options->keeps_session;
        connect.onSuccess = on_connect;
        connect.onFailure = on_connect_failure;
    }
    connect.context = connection;
    connect.keepAliveInterval = (int)options->keepalive;
    connect.connectTimeout = PAHO_CONNECT_TIMEOUT;
    connect.username = config->user;
    connect.password = options->password;

    MQTTAsync_willOptions will = MQTTAsync_willOptions_initializer;
    if (options->will) {
        will.topicName = options->will->topic;
        will.message = options->will->payload;
        will.retained = options->will_retained;
        will.qos = options->will_qos;
        connect.will = &will;
    }

    MQTTAsync_SSLOptions tls = MQTTAsync_SSLOptions_initializer;
    struct buffer protocols = {0};
    tls.trustStore = config->tls.ca_file;
    tls.keyStore = config->tls.cert_file;
    tls.privateKey = config->tls.key_file;
    /* With none, OpenSSL would ask on the terminal. */
    tls.privateKeyPassword = config->tls.key_password ? config->tls.key_password : "";
    tls.verify = config->tls.verify_host;
    if (config->tls.alpn) {
        buffer_format(&protocols, "%c%s", (char)strlen(config->tls.alpn), config->tls.alpn);
        tls.protos = (const unsigned char *)protocols.data;
        tls.protos_len = (unsigned)protocols.size;
    }
    connect.ssl = options->secure ? &tls : NULL;
    const int code = MQTTAsync_connect(connection->client, &connect);
    MQTTProperties_free(&properties);
    buffer_free(&protocols);
    return code;
}

static void set_tracing(struct connection *connection, bool tracing)
{
    if (tracing != connection->tracing)
        (tracing ? paho_begin_tracing : paho_end_tracing)();
    connection->tracing = tracing;
}

struct connection *connection_open(const struct connection_options *options, struct wakeup *wakeup)
{
    struct connection *connection = memory_zeroed(1, sizeof *connection);
    connection->wakeup = wakeup;
    connection->answers_to_wake = SIZE_MAX;
    connection->version_5 = options->version_5;
    connection->incoming_end = &connection->incoming;
    connection->socket = -1;
    connection->keepalive_us = options->keepalive * US_PER_SECOND;
    connection->acquired = paho_acquire();
    set_tracing(connection, true);
    MQTTAsync_createOptions create = MQTTAsync_createOptions_initializer;
    create.MQTTVersion = options->version_5 ? MQTTVERSION_5 : MQTTVERSION_3_1_1;
    if (!connection->acquired ||
        MQTTAsync_createWithOptions(&connection->client, options->url, options->config->client_id,
                                    MQTTCLIENT_PERSISTENCE_NONE, NULL, &create) != MQTTASYNC_SUCCESS ||
        MQTTAsync_setCallbacks(connection->client, connection, on_lost, on_message, NULL) !=
            MQTTASYNC_SUCCESS ||
        MQTTAsync_setDisconnected(connection->client, connection, on_disconnect) != MQTTASYNC_SUCCESS ||
        start_connecting(connection, options) != MQTTASYNC_SUCCESS)
        end(connection, CONNECTION_UNREACHABLE, 0);
    return connection;
}

void connection_close(struct connection *connection)
{
    if (!connection)
        return;
    if (connection->client)
        MQTTAsync_destroy(&connection->client);
    set_tracing(connection, false);
    if (connection->acquired)
        paho_release();
    if (connection->socket >= 0)
        close(connection->socket);
    incoming_free_all(connection_take_incoming(connection));
    aliases_free(&connection->aliases);
    free(connection);
}

void connection_cut(struct connection *connection)
{
    socket_cut(connection->socket);
}

/* Paho gives up no sooner than one and a half keep-alives after it last received something. */
int64_t connection_watch_silence(struct connection *connection, int64_t now_us)
{
    if (now_us >= connection->watch_us) {
        set_tracing(connection, socket_silence_us(connection->socket) >= connection->keepalive_us / 4);
        connection->watch_us = now_us + connection->keepalive_us;
    }
    return connection->watch_us;
}

struct traffic connection_traffic(const struct connection *connection)
{
    return socket_traffic(connection->socket);
}

struct connection_state connection_state(struct connection *connection)
{
    const bool out_of_memory = paho_is_damaged();
    if (out_of_memory)
        end(connection, CONNECTION_UNREACHABLE, 0);
    wakeup_lock(connection->wakeup);
    connection->state.out_of_memory = out_of_memory;
    const struct connection_state state = connection->state;
    connection->answers = 0;
    wakeup_unlock(connection->wakeup, false);
    return state;
}

struct incoming *connection_take_incoming(struct connection *connection)
{
    wakeup_lock(connection->wakeup);
    struct incoming *incoming = connection->incoming;
    connection->incoming = NULL;
    connection->incoming_end = &connection->incoming;
    connection->incoming_bytes = 0;
    wakeup_unlock(connection->wakeup, false);
    return incoming;
}

void connection_wake_after(struct connection *connection, size_t answers)
{
    wakeup_lock(connection->wakeup);
    connection->answers_to_wake = answers;
    wakeup_unlock(connection->wakeup, connection->answers >= answers);
}

static void answer(struct message *message, enum answer verdict, int reason)
{
    struct connection *connection = message->connection;
    wakeup_lock(connection->wakeup);
    message->answer = verdict;
    message->reason = reason;
    message->answered_us = clock_now_us();
    const bool enough = ++connection->answers >= connection->answers_to_wake;
    wakeup_unlock(connection->wakeup, enough || message->urgent || verdict == ANSWER_REFUSED);
}

static void on_success(void *context, MQTTAsync_successData *data)
{
    (void)data;
    answer(context, ANSWER_ACCEPTED, 0);
}

static void on_success_5(void *context, MQTTAsync_successData5 *data)
{
    (void)data;
    answer(context, ANSWER_ACCEPTED, 0);
}

/* Any other failure comes with the loss of the connection. */
static void take_failure(struct message *message, int reason)
{
    if (reason >= MQTTREASONCODE_UNSPECIFIED_ERROR)
        answer(message, ANSWER_REFUSED, reason);
}

static void on_failure(void *context, MQTTAsync_failureData *data)
{
    take_failure(context, data->code);
}

static void on_failure_5(void *context, MQTTAsync_failureData5 *data)
{
    take_failure(context, (int)data->reasonCode);
}

static int subscribe(struct connection *connection, struct message *message,
                     MQTTAsync_responseOptions options)
{
    /* A broker that has said so must hang up on a client that sends one all the same. */
    if (!connection->wildcards && strpbrk(message->topic, "+#")) {
        answer(message, ANSWER_REFUSED, MQTTREASONCODE_WILDCARD_SUBSCRIPTIONS_NOT_SUPPORTED);
        return MQTTASYNC_SUCCESS;
    }
    if (connection->version_5) {
        const bool overhears = message->action == ACTION_OVERHEAR;
        options.subscribeOptions.retainAsPublished = !overhears;
        options.subscribeOptions.noLocal = overhears;
        options.subscribeOptions.retainHandling = overhears ? 2 : 0; /* 2: none of the stored messages */
    }
    return MQTTAsync_subscribe(connection->client, message->topic, message->action == ACTION_SUBSCRIBE,
                               &options);
}

static int publish(struct connection *connection, const struct message *message, uint32_t aliases,
                   MQTTAsync_responseOptions options)
{
    if (connection->version_5 && message->correlation_size > 0) {
        MQTTProperty property = {.identifier = MQTTPROPERTY_CODE_CORRELATION_DATA};
        property.value.data = (MQTTLenString){(int)message->correlation_size, (char *)message->correlation};
        MQTTProperties_add(&options.properties, &property);
    }
    bool known = false;
    const uint16_t alias =
        aliases > 0 ? aliases_find(&connection->aliases, message->topic, aliases, &known) : 0;
    if (alias > 0)
        MQTTProperties_add(&options.properties, &(MQTTProperty){.identifier = MQTTPROPERTY_CODE_TOPIC_ALIAS,
                                                                .value.integer2 = alias});
    const int code = MQTTAsync_send(connection->client, known ? "" : message->topic, (int)message->size,
                                    message->payload, !message->unconfirmed, message->retain, &options);
    if (options.properties.count > 0)
        MQTTProperties_free(&options.properties);
    return code;
}

void connection_send(struct connection *connection, struct message *message, uint32_t aliases)
{
    MQTTAsync_responseOptions options = MQTTAsync_responseOptions_initializer;
    options.context = message;
    message->connection = connection;
    if (connection->version_5) {
        options.onSuccess5 = on_success_5;
        options.onFailure5 = on_failure_5;
    } else {
        options.onSuccess = on_success;
        options.onFailure = on_failure;
    }
    const int code = message->action == ACTION_PUBLISH ? publish(connection, message, aliases, options)
                     : message->action == ACTION_UNSUBSCRIBE
                         ? MQTTAsync_unsubscribe(connection->client, message->topic, &options)
                         : subscribe(connection, message, options);
    if (code == MQTTASYNC_BAD_UTF8_STRING)
        answer(message, ANSWER_REFUSED, MQTTREASONCODE_TOPIC_NAME_INVALID);
    else if (code != MQTTASYNC_SUCCESS)
        end(connection, CONNECTION_LOST, 0);
}

size_t connection_packet_size(const struct message *message)
{
    /* Type, length, topic length, packet id, properties' length, an alias or correlation data's header. */
    return 1 + 4 + 2 + 2 + 2 + 3 + strlen(message->topic) + message->correlation_size + message->size;
}

const char *connection_reason_text(int reason)
{
    static const char *const before_5[] = {"Unsupported protocol version", "Client identifier not valid",
                                           "Server unavailable", "Bad user name or password",
                                           "Not authorized"};
    if (reason >= 1 && reason <= (int)COUNT_OF(before_5))
        return before_5[reason - 1];
    const char *text = MQTTReasonCode_toString((enum MQTTReasonCodes)reason);
    return text ? text : "Unknown reason";
}

bool connection_reason_is_rate(int reason)
{
    return reason == MQTTREASONCODE_QUOTA_EXCEEDED || reason == MQTTREASONCODE_MESSAGE_RATE_TOO_HIGH;
}

bool connection_reason_is_takeover(int reason)
{
    return reason == MQTTREASONCODE_SESSION_TAKEN_OVER;
}
