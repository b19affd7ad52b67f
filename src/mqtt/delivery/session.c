/* Opens, watches and closes a destination's connection. */
#include "session.h"

#define TOPIC_ALLOWANCE 320
#define LIMITS_WAIT_US (2 * US_PER_SECOND)

void session_init(struct broker_session *session, struct delivery_scope *scope, struct pump *pump,
                  struct wakeup *wakeup)
{
    const struct destination_config *config = scope->context.config;
    *session = (struct broker_session){.scope = scope, .pump = pump, .requests = {.sender = pump->sender}};
    if (config->will)
        scope_encode(scope, &(struct item){.kind = ITEM_STATUS, .payload = "offline", .size = 7},
                     &session->will);
    dialer_init(&session->dialer, config, session->will.first, wakeup);
    session->dialer.keeps_session =
        scope->format->keeps_session && config->commands && config->version == MQTT_VERSION_311;
}

void session_free(struct broker_session *session)
{
    dialer_free(&session->dialer);
    messages_free(&session->will);
    requests_free(&session->requests);
    incoming_free_all(session->unread);
}

static size_t at_most(size_t size, size_t limit)
{
    return limit > 0 && limit < size ? limit : size;
}

static void fit_to_limits(const struct broker_session *session)
{
    struct format_context *context = &session->scope->context;
    const struct sender *sender = session->pump->sender;
    const uint32_t packet = sender->limits.packet_size;
    const size_t payload = packet > 2 * TOPIC_ALLOWANCE ? packet - TOPIC_ALLOWANCE : packet / 2;
    const size_t stated = sender->stated.max_payload ? sender->stated.max_payload - TOPIC_ALLOWANCE : 0;
    context->retain = context->config->retain && sender->limits.retain;
    context->max_payload = at_most(at_most(payload, context->config->max_payload), stated);
    context->max_keys = quota_max_keys(&sender->quota);
    context->max_own_keys = quota_max_keys(&sender->own_quota);
}

void session_take_limits(struct broker_session *session, const struct platform_limits *limits)
{
    struct sender *sender = session->pump->sender;
    sender->stated = *limits;
    quota_take_stated(&sender->quota, &limits->rates);
    quota_take_stated(&sender->own_quota, &limits->own_rates);
    fit_to_limits(session);
    session->pump->hold_until_us = 0;
}

static void warn_once(const struct broker_session *session, bool *logged, bool condition, const char *text)
{
    if (condition && !*logged)
        log_warning("mqtt %s: %s", session->scope->name, text);
    *logged |= condition;
}

static void greet(struct broker_session *session, struct connection *connection)
{
    struct pump *pump = session->pump;
    struct sender *sender = pump->sender;
    sender_open(sender, connection);
    session->flood_logged = false;
    session->qos_logged &= sender->limits.qos == 0;
    warn_once(session, &session->qos_logged, sender->limits.qos == 0,
              "the broker allows only QoS 0, so delivery cannot be confirmed and a broken connection may "
              "lose records; allow QoS 1 on it");
    pump->items_started = 0;
    requests_connected(&session->requests, session->dialer.keeps_session);
    /* Under 3.1.1 a reading that is refused for the rate would look delivered. */
    if (session->scope->format->ask_limits && !sender->limits.version_5)
        quota_assume_smallest(&sender->quota);
    if (session->connects++ == 0 && session->scope->format->ask_limits)
        pump->hold_until_us = session->scope->turn->now_us + LIMITS_WAIT_US;
    fit_to_limits(session);
    if (!session->renewing)
        live_connected(pump->live);
    session->renewing = false;
    outbox_wake(pump->outbox, ~0U);
}

bool session_dial(struct broker_session *session)
{
    struct turn *turn = session->scope->turn;
    const bool was_down = session->dialer.failures > 0;
    struct connection *connection = dialer_step(&session->dialer, turn->now_us);
    /* Many brokers have to be restarted to change their rules. */
    if (connection && was_down)
        breakers_cut_pauses(&session->pump->sender->breakers);
    if (connection)
        greet(session, connection);
    /* A kept session brings commands at once. */
    turn->wake_us = earlier(turn->wake_us, connection ? turn->now_us : session->dialer.due_us);
    return connection != NULL;
}

struct incoming *session_take_incoming(struct broker_session *session)
{
    struct connection *connection = session->pump->sender->connection;
    struct incoming *unread = session->unread;
    session->unread = NULL;
    return unread || !connection ? unread : connection_take_incoming(connection);
}

/* A command that has been acknowledged does not come again. */
static void hang_up(struct broker_session *session, enum ending ending)
{
    struct incoming **end = &session->unread;
    while (*end)
        end = &(*end)->next;
    *end = connection_take_incoming(session->pump->sender->connection);
    sender_close(session->pump->sender, ending);
    session->scope->turn->wake_us = session->scope->turn->now_us;
}

/* NULL unless the platform's rate limit seems to have ended the connection. */
static const char *blame_rate(const struct broker_session *session, const struct connection_state *state)
{
    const struct sender *sender = session->pump->sender;
    if (!session->scope->format->ask_limits || state->phase == CONNECTION_UP)
        return NULL;
    if (sender_is_told_over_quota(sender) || connection_reason_is_rate(state->reason))
        return "the platform's rate limit is exceeded, so the gateway slows down";
    /* Under 3.1.1 a platform acknowledges what it refuses, and only then hangs up. */
    const bool is_on_trial = sender->flying.first && sender->flying.first->job->alone;
    return !sender->limits.version_5 && !is_on_trial && sender->accepted_us > session->dialer.connected_us &&
                   session->scope->turn->now_us - sender->accepted_us < US_PER_SECOND
               ? "the connection was closed for no stated reason; that may be the platform's rate limit, so "
                 "the gateway slows down"
               : NULL;
}

static void take_loss(struct broker_session *session, const struct connection_state *state)
{
    struct sender *sender = session->pump->sender;
    const int64_t now_us = session->scope->turn->now_us;
    const bool just_refused = breakers_just_refused(&sender->breakers, now_us);
    const enum link_loss loss = state->phase == CONNECTION_UP          ? LOSS_SILENCE
                                : sender->flying.first || just_refused ? LOSS_IN_FLIGHT
                                                                       : LOSS_IDLE;
    const char *cause = blame_rate(session, state);
    enum ending ending = ENDING_SUSPECTED;
    if (state->out_of_memory) {
        cause = "a message from a broker was too large for the memory; use MQTT 5, or limit the broker's "
                "packets (max_packet_size in Mosquitto)";
        ending = sender->limits.version_5 ? ENDING_CUT : ENDING_FLOODED;
    } else if (state->phase == CONNECTION_UP && sender_is_clogged(sender)) {
        cause = "the broker has left too many messages unanswered";
        ending = ENDING_CUT;
    } else if (cause) {
        quota_note_refusal(&sender->quota, now_us);
        ending = sender->limits.version_5 ? ENDING_CUT : ENDING_SUSPECTED;
    }
    dialer_lost(&session->dialer, loss, state->reason, cause, now_us);
    hang_up(session, ending);
}

/* At a quiet moment, if one comes in time. */
static void renew_token_when_due(struct broker_session *session)
{
    struct turn *turn = session->scope->turn;
    if (!is_due(turn, session->dialer.renew_us))
        return;
    const bool idle = sender_is_idle(session->pump->sender);
    if (!idle && !is_due(turn, session->dialer.renew_us +
                                   session->scope->context.config->token_lifetime * US_PER_SECOND / 8))
        return;
    session->renewing = idle;
    session->dialer.due_us = turn->now_us;
    hang_up(session, ENDING_GOODBYE);
}

void session_watch(struct broker_session *session)
{
    struct sender *sender = session->pump->sender;
    const struct connection_state state = connection_state(sender->connection);
    sender_collect(sender);
    warn_once(session, &session->flood_logged, state.incoming_dropped > 0,
              "commands arrive faster than they can be refused; some are dropped unanswered");
    if (state.phase == CONNECTION_UP)
        sender_watch(sender);
    if (state.phase != CONNECTION_UP || sender_timed_out(sender) || sender_is_clogged(sender)) {
        take_loss(session, &state);
        return;
    }
    is_due(session->scope->turn, connection_watch_silence(sender->connection, session->scope->turn->now_us));
    requests_repeat(&session->requests);
    if (session->scope->format->ask_limits)
        fit_to_limits(session); /* a refusal is forgotten in time */
    renew_token_when_due(session);
}
