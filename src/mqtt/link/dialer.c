/* Tries a destination's URLs in turn until one gives a connection. */
#include "dialer.h"

#include "sas_token.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/text.h"

#include <stdlib.h>
#include <string.h>

#define FIRST_DELAY_US (100 * US_PER_MS)
#define LONGEST_DELAY_US (5 * US_PER_SECOND)
#define ATTEMPT_US (6 * US_PER_SECOND)
#define PATIENT_ATTEMPT_US (20 * US_PER_SECOND)
#define BRIEF_ATTEMPT_US (2 * US_PER_SECOND)
#define RETRIES_OF_5 1
#define RETRIES_OF_PROVEN_5 8
#define SHORT_LIFE_US (10 * US_PER_SECOND)
#define SHORT_LIVES_FOR_HINT 3
#define SHORT_LIVES_FOR_SEARCH 60

enum connack_code {
    CONNACK_311_BAD_VERSION = 0x01,
    CONNACK_311_BAD_PASSWORD = 0x04,
    CONNACK_311_NOT_AUTHORIZED = 0x05,
    CONNACK_BAD_VERSION = 0x84,
    CONNACK_BAD_PASSWORD = 0x86,
    CONNACK_NOT_AUTHORIZED = 0x87,
    CONNACK_NO_RETAIN = 0x9A,
    CONNACK_NO_QOS = 0x9B,
};

void dialer_init(struct dialer *dialer, const struct destination_config *config, const struct message *will,
                 struct wakeup *wakeup)
{
    *dialer = (struct dialer){.config = config, .will = will, .wakeup = wakeup};
    dialer->logged = memory_zeroed(config->url_count, sizeof *dialer->logged);
}

static void abandon(struct dialer *dialer)
{
    lookup_free(dialer->lookup);
    connection_close(dialer->connection);
    dialer->lookup = NULL;
    dialer->connection = NULL;
}

void dialer_free(struct dialer *dialer)
{
    abandon(dialer);
    free(dialer->logged);
}

const char *dialer_url(const struct dialer *dialer)
{
    return dialer->config->shown_urls[dialer->url];
}

/* Up to a fifth less, so that a fleet does not come back all at once. */
static int64_t jittered(int64_t delay_us, int64_t now_us)
{
    return delay_us -
           (int64_t)(bytes_hash(BYTES_HASH_START, &now_us, sizeof now_us) % (uint64_t)(delay_us / 5));
}

static void fail_url(struct dialer *dialer, const char *cause, int64_t now_us)
{
    const struct destination_config *config = dialer->config;
    const uint64_t hash = bytes_hash_text(BYTES_HASH_START, cause);
    if (dialer->logged[dialer->url] != hash)
        log_warning("mqtt %s: cannot connect to %s: %s", config->name, dialer_url(dialer), cause);
    dialer->logged[dialer->url] = hash;
    text_copy(dialer->error, sizeof dialer->error, cause);
    abandon(dialer);
    dialer->short_lives = 0;
    dialer->fallback_took_us = 0;
    dialer->url = (dialer->url + 1) % config->url_count;
    dialer->due_us = now_us;
    if (++dialer->failures % config->url_count == 0)
        dialer->due_us += jittered(
            doubled(FIRST_DELAY_US, (unsigned)(dialer->failures / config->url_count), LONGEST_DELAY_US),
            now_us);
}

/* Mostly short, for a quick failover; now and then long enough for a very slow link. A broker that is known
 * to answer 3.1.1 may never answer 5, and how long it took shows how long 5 is worth waiting for. */
static int64_t attempt_length(const struct dialer *dialer)
{
    const size_t round = dialer->failures / dialer->config->url_count;
    const int64_t length_us = round % 4 == 3 ? PATIENT_ATTEMPT_US : ATTEMPT_US;
    return dialer->version_5 && dialer->fallback_took_us > 0
               ? earlier(length_us, BRIEF_ATTEMPT_US + 3 * dialer->fallback_took_us)
               : length_us;
}

static void open_connection(struct dialer *dialer, int64_t now_us)
{
    abandon(dialer);
    const struct broker_endpoint *endpoint = &dialer->endpoint;
    struct buffer url = {0};
    /* TLS and WebSockets need the name itself; the lookup has just shown that it resolves. */
    if (endpoint->named && !endpoint->secure && !endpoint->websocket)
        buffer_format(&url, strchr(dialer->address, ':') ? "tcp://[%s]:%s" : "tcp://%s:%s", dialer->address,
                      endpoint->port);
    else
        buffer_text(&url, dialer->config->urls[dialer->url]);

    const struct destination_config *config = dialer->config;
    struct buffer token = {0};
    if (config->device_key)
        sas_token(endpoint->host, config->client_id, config->device_key, clock_utc() + config->token_lifetime,
                  &token);
    dialer->renew_us = token.data ? now_us + config->token_lifetime * US_PER_SECOND * 3 / 4 : CLOCK_NEVER;
    dialer->connection =
        connection_open(&(struct connection_options){.config = dialer->config,
                                                     .url = url.data,
                                                     .password = token.data ? token.data : config->password,
                                                     .keeps_session = dialer->keeps_session,
                                                     .secure = endpoint->secure,
                                                     .version_5 = dialer->version_5,
                                                     .keepalive = dialer->keepalive,
                                                     .will = dialer->will,
                                                     .will_retained = dialer->will_retained,
                                                     .will_qos = dialer->will_qos},
                        dialer->wakeup);
    dialer->opened_us = now_us;
    dialer->due_us = now_us + attempt_length(dialer);
    buffer_free(&token);
    buffer_free(&url);
}

static void start_lookup(struct dialer *dialer, bool probe)
{
    abandon(dialer);
    dialer->probed = probe;
    dialer->lookup = lookup_start(&dialer->endpoint, &dialer->config->tls, probe, dialer->wakeup);
    dialer->due_us = CLOCK_NEVER; /* the resolver and the lookup's socket have time-outs of their own */
}

/* Every version and option is tried anew: the broker may have been replaced. */
static void begin_url(struct dialer *dialer, int64_t now_us)
{
    const struct destination_config *config = dialer->config;
    dialer->endpoint = endpoint_parse(dialer_url(dialer));
    dialer->version_5 = config->version != MQTT_VERSION_311;
    dialer->retries_of_5 = config->version != MQTT_VERSION_AUTO ? 0
                           : dialer->last_was_5                 ? RETRIES_OF_PROVEN_5
                                                                : RETRIES_OF_5;
    dialer->will_retained = dialer->will && dialer->will->retain;
    dialer->will_qos = 1;
    dialer->keepalive = config->keepalive;
    dialer->probed = false;
    if (dialer->endpoint.named)
        start_lookup(dialer, dialer->failures >= config->url_count);
    else
        open_connection(dialer, now_us);
}

static void finish_lookup(struct dialer *dialer, int64_t now_us)
{
    struct lookup_report report;
    if (!lookup_report(dialer->lookup, &report))
        return;
    text_copy(dialer->address, sizeof dialer->address, report.address);
    if (report.error.status == STATUS_OK)
        open_connection(dialer, now_us);
    else
        fail_url(dialer, report.error.text, now_us);
}

static const char *credentials_advice(const struct destination_config *config)
{
    if (config->device_key)
        return "the device key, client_id, and the gateway's date, from which its token is made";
    if (config->password_expiry && config->password_expiry <= clock_utc())
        return "the SAS token, which has expired; give device_key in its place, and tokens are renewed";
    return "user and password, and the broker's access rules";
}

static bool may_fall_back(const struct dialer *dialer)
{
    return dialer->version_5 && dialer->config->version == MQTT_VERSION_AUTO;
}

static void take_refusal(struct dialer *dialer, int code, int64_t now_us)
{
    const bool bad_version = code == CONNACK_311_BAD_VERSION || code == CONNACK_BAD_VERSION;
    if (bad_version && may_fall_back(dialer)) {
        dialer->version_5 = false;
        dialer->retries_of_5 = 0;
    } else if (code == CONNACK_NO_RETAIN && dialer->will_retained) {
        dialer->will_retained = false;
    } else if (code == CONNACK_NO_QOS && dialer->will_qos > 0) {
        dialer->will_qos = 0;
    } else {
        const bool credentials = code == CONNACK_311_BAD_PASSWORD || code == CONNACK_311_NOT_AUTHORIZED ||
                                 code == CONNACK_BAD_PASSWORD || code == CONNACK_NOT_AUTHORIZED;
        struct error error;
        error_set(&error, STATUS_REFUSED, "the broker refuses the connection (%s); check %s",
                  connection_reason_text(code),
                  credentials   ? credentials_advice(dialer->config)
                  : bad_version ? "version"
                                : "client_id and the broker's log");
        fail_url(dialer, error.text, now_us);
        return;
    }
    open_connection(dialer, now_us);
}

static void take_failure(struct dialer *dialer, enum connection_phase phase, int64_t now_us)
{
    if (!dialer->probed &&
        (dialer->endpoint.secure || (dialer->endpoint.named && phase == CONNECTION_UNREACHABLE))) {
        start_lookup(dialer, true);
    } else if (phase == CONNECTION_UNREACHABLE) {
        fail_url(dialer, UNREACHABLE_TEXT, now_us);
    } else if (may_fall_back(dialer)) {
        dialer->version_5 = false;
        open_connection(dialer, now_us);
    } else {
        fail_url(
            dialer,
            "the broker hangs up without an answer; check the URL's scheme, port and path, and whether it "
            "wants TLS or other credentials",
            now_us);
    }
}

/* Some brokers never answer a CONNECT of a version that they do not know. But silence more often means that
 * the host is down, so each of several URLs is tried once before any is given the time for both versions. */
static void take_silence(struct dialer *dialer, int64_t now_us)
{
    const size_t urls = dialer->config->url_count;
    if (may_fall_back(dialer) && (urls == 1 || dialer->failures >= urls || dialer->fallback_took_us > 0)) {
        dialer->version_5 = false;
        open_connection(dialer, now_us);
    } else {
        fail_url(dialer, "no answer in time; check the URL, the network and the firewall", now_us);
    }
}

static struct connection *take_success(struct dialer *dialer, const struct broker_limits *limits,
                                       int64_t now_us)
{
    dialer->fallback_took_us = dialer->version_5 ? 0 : now_us - dialer->opened_us + 1;
    if (!dialer->version_5 && dialer->retries_of_5 > 0) {
        /* 5 may have failed by chance, and under 3.1.1 a refusal looks like success, which loses the message.
         * So 5 is tried again, and many times where it has worked before: a bad link can fail it often. */
        dialer->version_5 = true;
        dialer->retries_of_5--;
        open_connection(dialer, now_us);
        return NULL;
    }
    if (limits->keepalive > 0 && limits->keepalive < dialer->keepalive) {
        dialer->keepalive = limits->keepalive; /* Paho takes it only when connecting */
        open_connection(dialer, now_us);
        return NULL;
    }
    const struct destination_config *config = dialer->config;
    if (dialer->short_lives < SHORT_LIVES_FOR_HINT)
        log_info("mqtt %s: connected to %s with MQTT %s", config->name, dialer_url(dialer),
                 dialer->version_5 ? "5" : "3.1.1");
    memset(dialer->logged, 0, config->url_count * sizeof *dialer->logged);
    dialer->error[0] = '\0';
    dialer->failures = 0;
    dialer->last_was_5 = dialer->version_5;
    dialer->connected_us = now_us;
    struct connection *connection = dialer->connection;
    dialer->connection = NULL;
    return connection;
}

struct connection *dialer_step(struct dialer *dialer, int64_t now_us)
{
    if (dialer->lookup) {
        finish_lookup(dialer, now_us);
        return NULL;
    }
    if (!dialer->connection) {
        if (now_us >= dialer->due_us)
            begin_url(dialer, now_us);
        return NULL;
    }
    const struct connection_state state = connection_state(dialer->connection);
    if (state.phase == CONNECTION_UP)
        return take_success(dialer, &state.limits, now_us);
    if (state.phase == CONNECTION_REFUSED)
        take_refusal(dialer, state.reason, now_us);
    else if (state.phase == CONNECTION_LOST)
        fail_url(dialer, "the broker accepts the connection and closes it at once; check its log", now_us);
    else if (state.phase != CONNECTION_PENDING)
        take_failure(dialer, state.phase, now_us);
    else if (now_us >= dialer->due_us)
        take_silence(dialer, now_us);
    return NULL;
}

void dialer_lost(struct dialer *dialer, enum link_loss loss, int reason, const char *cause, int64_t now_us)
{
    const struct destination_config *config = dialer->config;
    text_copy(dialer->error, sizeof dialer->error,
              cause                  ? cause
              : loss == LOSS_SILENCE ? "the broker has stopped acknowledging"
              : reason               ? connection_reason_text(reason)
                                     : "the connection was closed");
    dialer->short_lives = now_us - dialer->connected_us < SHORT_LIFE_US ? dialer->short_lives + 1 : 0;
    dialer->hinted &= dialer->short_lives > 0;
    /* A hang-up with something in flight may be its refusal, and delivery then names what is refused. */
    const bool unprovoked = loss == LOSS_IDLE || connection_reason_is_takeover(reason);
    if (dialer->short_lives < SHORT_LIVES_FOR_HINT + (cause != NULL)) {
        log_warning("mqtt %s: lost %s: %s; data waits in the store", config->name, dialer_url(dialer),
                    dialer->error);
    } else if (unprovoked && !cause && !dialer->hinted) {
        dialer->hinted = true;
        log_warning(
            "mqtt %s: %s keeps closing the connection. Does another client use the client id \"%s\"? "
            "Give each gateway its own gateway.id or client_id; else see the broker's log, or whether "
            "a cloud's daily quota is used up",
            config->name, dialer_url(dialer), config->client_id);
    }
    if (loss == LOSS_SILENCE)
        dialer->url = (dialer->url + 1) % config->url_count;
    /* Finding the message that makes a broker hang up takes several connections. */
    const bool searching = loss == LOSS_IN_FLIGHT && dialer->short_lives < SHORT_LIVES_FOR_SEARCH;
    const int64_t longest_us = searching ? US_PER_SECOND : LONGEST_DELAY_US;
    dialer->due_us = now_us + jittered(doubled(FIRST_DELAY_US, dialer->short_lives, longest_us), now_us);
}
