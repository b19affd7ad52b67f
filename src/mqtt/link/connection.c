/* Drives one Paho client, and hands what its threads report to the publisher's. */
#include "connection.h"

#include "heat2mqtt/mqtt/command.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <MQTTAsync.h>
#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

#define PAHO_CONNECT_TIMEOUT 120 /* seconds; the dialer gives up sooner */
#define INCOMING_TOPIC_MAX 1024
#define CORRELATION_MAX 1024
/* Room for a platform's wrapping around the largest command. */
#define INCOMING_PAYLOAD_MAX (COMMAND_MAX_PAYLOAD + 1024)
#define INCOMING_BYTES_MAX ((size_t)2 * 1024 * 1024)

struct connection {
    MQTTAsync client;
    struct wakeup *wakeup;
    bool version_5;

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

/* Destroying the last client stops Paho's threads and waits up to a second for them; this one stays. */
static void keep_paho_running(void)
{
    static MQTTAsync keeper;
    MQTTAsync_init_options options = MQTTAsync_init_options_initializer;
    MQTTAsync_global_init(&options); /* OpenSSL then starts only if TLS is used */
    MQTTAsync_create(&keeper, "tcp://127.0.0.1:1", "idle", MQTTCLIENT_PERSISTENCE_NONE, NULL);
    if (!getenv("MQTT_C_CLIENT_TRACE"))
        MQTTAsync_setTraceLevel(MQTTASYNC_TRACE_FATAL);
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

static uint32_t number_property(MQTTProperties *properties, enum MQTTPropertyCodes code, uint32_t otherwise)
{
    return properties && MQTTProperties_hasProperty(properties, code)
               ? (uint32_t)MQTTProperties_getNumericValue(properties, code)
               : otherwise;
}

static void connected(struct connection *connection, MQTTProperties *properties)
{
    const struct broker_limits limits = {
        .receive_maximum = number_property(properties, MQTTPROPERTY_CODE_RECEIVE_MAXIMUM, UINT16_MAX),
        .packet_size = number_property(properties, MQTTPROPERTY_CODE_MAXIMUM_PACKET_SIZE, UINT32_MAX),
        .keepalive = number_property(properties, MQTTPROPERTY_CODE_SERVER_KEEP_ALIVE, 0),
        .qos = number_property(properties, MQTTPROPERTY_CODE_MAXIMUM_QOS, 1) > 0,
        .retain = number_property(properties, MQTTPROPERTY_CODE_RETAIN_AVAILABLE, 1) > 0};
    wakeup_lock(connection->wakeup);
    connection->state.phase = CONNECTION_UP;
    connection->state.limits = limits;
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

static void read_properties(struct incoming *incoming, MQTTProperties *properties)
{
    const MQTTProperty *topic = MQTTProperties_getProperty(properties, MQTTPROPERTY_CODE_RESPONSE_TOPIC);
    if (topic && topic->value.data.len > 0 && topic->value.data.len <= INCOMING_TOPIC_MAX &&
        !memchr(topic->value.data.data, '\0', (size_t)topic->value.data.len))
        incoming->response_topic = strndup(topic->value.data.data, (size_t)topic->value.data.len);
    const MQTTProperty *data = MQTTProperties_getProperty(properties, MQTTPROPERTY_CODE_CORRELATION_DATA);
    if (data && data->value.data.len > 0 && data->value.data.len <= CORRELATION_MAX)
        buffer_append(&incoming->correlation, data->value.data.data, (size_t)data->value.data.len);
    if (MQTTProperties_hasProperty(properties, MQTTPROPERTY_CODE_MESSAGE_EXPIRY_INTERVAL))
        incoming->expires_us =
            clock_now_us() +
            US_PER_SECOND * number_property(properties, MQTTPROPERTY_CODE_MESSAGE_EXPIRY_INTERVAL, 0);
}

static struct incoming *copy_incoming(const struct connection *connection, const char *topic,
                                      MQTTAsync_message *message)
{
    struct incoming *incoming = memory_zeroed(1, sizeof *incoming);
    incoming->topic = memory_string(topic);
    incoming->size = (size_t)message->payloadlen;
    buffer_append(&incoming->payload, message->payload,
                  incoming->size < INCOMING_PAYLOAD_MAX ? incoming->size : INCOMING_PAYLOAD_MAX);
    incoming->retained = message->retained != 0;
    incoming->retain_known = connection->version_5;
    if (connection->version_5)
        read_properties(incoming, &message->properties);
    return incoming;
}

static int on_message(void *context, char *topic, int topic_length, MQTTAsync_message *message)
{
    (void)topic_length;
    struct connection *connection = context;
    struct incoming *incoming =
        strlen(topic) <= INCOMING_TOPIC_MAX ? copy_incoming(connection, topic, message) : NULL;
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
    if (options->version_5) {
        connect = (MQTTAsync_connectOptions)MQTTAsync_connectOptions_initializer5;
        connect.onSuccess5 = on_connect_5;
        connect.onFailure5 = on_connect_failure_5;
    } else {
        connect.MQTTVersion = MQTTVERSION_3_1_1;
        connect.onSuccess = on_connect;
        connect.onFailure = on_connect_failure;
    }
    connect.context = connection;
    connect.keepAliveInterval = (int)options->keepalive;
    connect.connectTimeout = PAHO_CONNECT_TIMEOUT;
    connect.username = config->user;
    connect.password = config->password;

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
    buffer_free(&protocols);
    return code;
}

struct connection *connection_open(const struct connection_options *options, struct wakeup *wakeup)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, keep_paho_running);

    struct connection *connection = memory_zeroed(1, sizeof *connection);
    connection->wakeup = wakeup;
    connection->answers_to_wake = SIZE_MAX;
    connection->version_5 = options->version_5;
    connection->incoming_end = &connection->incoming;
    MQTTAsync_createOptions create = MQTTAsync_createOptions_initializer;
    create.MQTTVersion = options->version_5 ? MQTTVERSION_5 : MQTTVERSION_3_1_1;
    if (MQTTAsync_createWithOptions(&connection->client, options->url, options->config->client_id,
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
    for (struct incoming *incoming = connection_take_incoming(connection); incoming;) {
        struct incoming *next = incoming->next;
        incoming_free(incoming);
        incoming = next;
    }
    free(connection);
}

struct connection_state connection_state(struct connection *connection)
{
    wakeup_lock(connection->wakeup);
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

static void subscription_failed(struct connection *connection, int reason)
{
    wakeup_lock(connection->wakeup);
    connection->state.subscription_refused |= reason >= MQTTREASONCODE_UNSPECIFIED_ERROR;
    wakeup_unlock(connection->wakeup, true);
}

static void on_subscribe_failure(void *context, MQTTAsync_failureData *data)
{
    subscription_failed(context, data->code);
}

static void on_subscribe_failure_5(void *context, MQTTAsync_failureData5 *data)
{
    subscription_failed(context, (int)data->reasonCode);
}

void connection_subscribe(struct connection *connection, const char *filter, int qos)
{
    MQTTAsync_responseOptions options = MQTTAsync_responseOptions_initializer;
    options.context = connection;
    if (connection->version_5) {
        options.onFailure5 = on_subscribe_failure_5;
        options.subscribeOptions.retainAsPublished = 1;
    } else {
        options.onFailure = on_subscribe_failure;
    }
    if (MQTTAsync_subscribe(connection->client, filter, qos, &options) != MQTTASYNC_SUCCESS)
        end(connection, CONNECTION_LOST, 0);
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

static void on_published(void *context, MQTTAsync_successData *data)
{
    (void)data;
    answer(context, ANSWER_ACCEPTED, 0);
}

static void on_published_5(void *context, MQTTAsync_successData5 *data)
{
    (void)data;
    answer(context, ANSWER_ACCEPTED, 0);
}

/* Any other failure comes with the loss of the connection. */
static void on_publish_failure_5(void *context, MQTTAsync_failureData5 *data)
{
    if (data->reasonCode >= MQTTREASONCODE_UNSPECIFIED_ERROR)
        answer(context, ANSWER_REFUSED, (int)data->reasonCode);
}

void connection_publish(struct connection *connection, struct message *message, int qos)
{
    MQTTAsync_responseOptions options = MQTTAsync_responseOptions_initializer;
    options.context = message;
    message->connection = connection;
    if (connection->version_5) {
        options.onSuccess5 = on_published_5;
        options.onFailure5 = on_publish_failure_5;
    } else {
        options.onSuccess = on_published;
    }
    if (connection->version_5 && message->correlation_size > 0) {
        MQTTProperty property = {.identifier = MQTTPROPERTY_CODE_CORRELATION_DATA};
        property.value.data = (MQTTLenString){(int)message->correlation_size, (char *)message->correlation};
        MQTTProperties_add(&options.properties, &property);
    }
    const int code = MQTTAsync_send(connection->client, message->topic, (int)message->size, message->payload,
                                    qos, message->retain, &options);
    if (options.properties.count > 0)
        MQTTProperties_free(&options.properties);
    if (code == MQTTASYNC_BAD_UTF8_STRING)
        answer(message, ANSWER_REFUSED, MQTTREASONCODE_TOPIC_NAME_INVALID);
    else if (code != MQTTASYNC_SUCCESS)
        end(connection, CONNECTION_LOST, 0);
}

size_t connection_packet_size(const struct message *message)
{
    /* Type, length, topic length, packet id, properties' length, correlation data's header. */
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
