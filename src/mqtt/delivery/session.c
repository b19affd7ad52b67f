/* Opens, watches and closes a destination's connection. */
#include "session.h"

#include "../formats/home_assistant/discovery.h"

#define TOPIC_ALLOWANCE 320
#define LIMITS_WAIT_US (2 * US_PER_SECOND)
#define LIMITS_TRIES 2
#define LIMITS_PAUSE_US (3600 * US_PER_SECOND)
#define SHORT_LIFE_US (10 * US_PER_SECOND)
#define FIRST_DEAFNESS_US (30 * US_PER_SECOND)
#define LONGEST_DEAFNESS_US (3600 * US_PER_SECOND)

void session_init(struct session *session, struct scope *scope, struct pump *pump, struct wakeup *wakeup)
{
    const struct destination_config *config = scope->context.config;
    *session = (struct session){.scope = scope, .pump = pump};
    if (config->will)
        scope_encode(scope, &(struct item){.kind = ITEM_STATUS, .payload = "offline", .size = 7},
                     &session->will);
    dialer_init(&session->dialer, config, session->will.first, wakeup);
    session->dialer.keeps_session =
        scope->format->keeps_session && config->commands && config->version == MQTT_VERSION_311;
}

void session_free(struct session *session)
{
    dialer_free(&session->dialer);
    messages_free(&session->will);
    incoming_free_all(session->unread);
}

static size_t at_most(size_t size, size_t limit)
{
    return limit > 0 && limit < size ? limit : size;
}

static void fit_to_limits(const struct session *session)
{
    struct format_context *context = &session->scope->context;
    const struct quota *quota = &session->pump->sender->quota;
    const uint32_t packet = session->limits.packet_size;
    const size_t payload = packet > 2 * TOPIC_ALLOWANCE ? packet - TOPIC_ALLOWANCE : packet / 2;
    const size_t stated = quota->limits.max_payload ? quota->limits.max_payload - TOPIC_ALLOWANCE : 0;
    context->retain = context->config->retain && session->limits.retain;
    context->max_payload = at_most(at_most(payload, context->config->max_payload), stated);
    context->max_keys = quota_max_keys(quota);
}

void session_take_limits(struct session *session, const struct platform_limits *limits)
{
    quota_take_stated(&session->pump->sender->quota, limits);
    fit_to_limits(session);
    session->pump->hold_until_us = 0;
}

/* A server that hangs up on the request, or ignores it, would otherwise end every connection. */
static void finish_asking(const struct job *job)
{
    struct session *session = job->part;
    const bool answered = job->outcome == OUTCOME_DELIVERED || job->outcome == OUTCOME_REFUSED;
    session->asking = false;
    session->unanswered_asks = answered ? 0 : session->unanswered_asks + 1;
    if (session->unanswered_asks >= LIMITS_TRIES)
        session->ask_us = session->scope->turn->now_us + LIMITS_PAUSE_US;
}

static void ask_limits(struct session *session)
{
    struct sender *sender = session->pump->sender;
    /* A refused reading would look delivered. */
    if (!session->limits.version_5)
        quota_assume_smallest(&sender->quota);
    if (session->scope->turn->now_us < session->ask_us)
        return;
    session->asking = true;
    struct messages request = {0};
    session->scope->format->ask_limits(&request);
    sender_submit(sender, &request,
                  (struct job){.finish = finish_asking, .part = session, .kind = ITEM_STATUS});
    if (!session->limits_asked)
        session->pump->hold_until_us = session->scope->turn->now_us + LIMITS_WAIT_US;
    session->limits_asked = true;
}

static void subscribe_when_due(struct session *session)
{
    if (session->subscribed || !is_due(session->scope->turn, session->subscribe_us))
        return;
    session->subscribed = true;
    /* RabbitMQ hangs up on a QoS 1 subscription for as long as the node that held its queue is down. */
    const int qos = session->was_never_answered && !session->dialer.keeps_session ? 0 : 1;
    struct messages filters = {0};
    home_assistant_subscribe(&session->scope->context, &filters);
    session->scope->format->subscribe(&session->scope->context, &filters);
    for (const struct message *filter = filters.first; filter; filter = filter->next)
        connection_subscribe(session->pump->sender->connection, filter->topic, qos);
    messages_free(&filters);
}

static void warn_once(const struct session *session, bool *logged, bool condition, const char *text)
{
    if (condition && !*logged)
        log_warning("mqtt %s: %s", session->scope->name, text);
    *logged |= condition;
}

static void greet(struct session *session, struct connection *connection)
{
    struct pump *pump = session->pump;
    session->limits = connection_state(connection).limits;
    session->connects++;
    session->flood_logged = session->subscribed = false;
    session->qos_logged &= session->limits.qos == 0;
    warn_once(session, &session->qos_logged, session->limits.qos == 0,
              "the broker allows only QoS 0, so delivery cannot be confirmed and a broken connection may "
              "lose records; allow QoS 1 on it");
    /* After a hang-up over a parked message, trying it again at once would never end. */
    if (pump->sender->losses == 0)
        parking_retry_now(&pump->outbox->parking);
    sender_open(pump->sender, connection, &session->limits);
    pump->items_started = 0;
    subscribe_when_due(session);
    if (session->scope->format->ask_limits)
        ask_limits(session);
    fit_to_limits(session);
    if (!session->renewing)
        live_connected(pump->live);
    session->renewing = false;
    outbox_wake(pump->outbox, ~0U);
}

bool session_dial(struct session *session)
{
    struct turn *turn = session->scope->turn;
    struct connection *connection = dialer_step(&session->dialer, turn->now_us);
    if (connection)
        greet(session, connection);
    /* A kept session brings commands at once. */
    turn->wake_us = earlier(turn->wake_us, connection ? turn->now_us : session->dialer.due_us);
    return connection != NULL;
}

struct incoming *session_take_incoming(struct session *session)
{
    struct connection *connection = session->pump->sender->connection;
    struct incoming *unread = session->unread;
    session->unread = NULL;
    return unread || !connection ? unread : connection_take_incoming(connection);
}

/* A command that has been acknowledged does not come again. */
static void hang_up(struct session *session, enum ending ending)
{
    struct incoming **end = &session->unread;
    while (*end)
        end = &(*end)->next;
    *end = connection_take_incoming(session->pump->sender->connection);
    sender_close(session->pump->sender, ending);
    session->scope->turn->wake_us = session->scope->turn->now_us;
}

static bool is_told_over_quota(const struct session *session, const struct connection_state *state)
{
    return session->pump->sender->over_quota || connection_reason_is_rate(state->reason);
}

/* Under 3.1.1 a platform acknowledges what it refuses, and only then hangs up. */
static bool is_over_quota(const struct session *session, const struct connection_state *state)
{
    const struct sender *sender = session->pump->sender;
    const bool just_sent =
        sender->flying.first || session->scope->turn->now_us - sender->accepted_us < US_PER_SECOND;
    const bool unexplained =
        !session->limits.version_5 || (sender->losses > 0 && sender->quota.limits.rate_count == 0);
    return session->scope->format->ask_limits &&
           (is_told_over_quota(session, state) ||
            (state->phase != CONNECTION_UP && just_sent && unexplained && !session->asking));
}

/* A retained message that is too large comes with every subscription, so data must get out before the next.
 */
static void note_memory_loss(struct session *session, bool out_of_memory)
{
    const int64_t now_us = session->scope->turn->now_us;
    const int64_t connected_us = session->dialer.connected_us;
    const bool soon = now_us - (connected_us > session->subscribe_us ? connected_us : session->subscribe_us) <
                      SHORT_LIFE_US;
    session->memory_losses =
        out_of_memory && soon && !session->limits.version_5 ? session->memory_losses + 1 : 0;
    if (session->memory_losses > 2)
        session->subscribe_us =
            now_us + backoff(FIRST_DEAFNESS_US, session->memory_losses - 3, LONGEST_DEAFNESS_US);
}

/* NULL when the dialer knows as much. */
static const char *find_cause(struct session *session, const struct connection_state *state)
{
    struct sender *sender = session->pump->sender;
    const struct format *format = session->scope->format;
    note_memory_loss(session, state->out_of_memory);
    if (state->out_of_memory)
        return "a message from a broker was too large for the memory; use MQTT 5, or limit the broker's "
               "packets (max_packet_size in Mosquitto)";
    if (is_over_quota(session, state)) {
        quota_note_refusal(&sender->quota, session->scope->turn->now_us);
        return is_told_over_quota(session, state)
                   ? "the platform's rate limit is exceeded, so the gateway slows down"
                   : "the connection was closed for no stated reason; that may be the platform's rate limit, "
                     "so the gateway slows down";
    }
    const bool others_answered =
        sender->accepted_us >= session->dialer.connected_us && !sender->explainable_accepted;
    return state->phase == CONNECTION_UP && others_answered && format->explain_silence
               ? format->explain_silence(sender->flying.first->topic)
               : NULL;
}

static void take_loss(struct session *session, const struct connection_state *state)
{
    const struct sender *sender = session->pump->sender;
    const enum loss loss = state->phase == CONNECTION_UP && !sender->over_quota ? LOSS_SILENCE
                           : sender->flying.first                               ? LOSS_IN_FLIGHT
                                                                                : LOSS_IDLE;
    const char *cause = find_cause(session, state);
    session->was_never_answered = sender->accepted_us < session->dialer.connected_us;
    dialer_lost(&session->dialer, loss, state->reason, cause, session->scope->turn->now_us);
    hang_up(session, cause ? ENDING_CUT : ENDING_SUSPECTED);
}

/* At a quiet moment, if one comes in time. */
static void renew_token_when_due(struct session *session)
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

void session_watch(struct session *session)
{
    struct sender *sender = session->pump->sender;
    const struct connection_state state = connection_state(sender->connection);
    sender_collect(sender);
    warn_once(session, &session->subscription_logged, state.subscription_refused,
              "the broker refuses a subscription, so commands may not arrive; check its access rules");
    warn_once(session, &session->flood_logged, state.incoming_dropped > 0,
              "commands arrive faster than they can be refused; some are dropped unanswered");
    if (state.phase != CONNECTION_UP || sender->over_quota || sender_timed_out(sender)) {
        take_loss(session, &state);
        return;
    }
    sender_take_proven(sender);
    is_due(session->scope->turn, connection_watch_silence(sender->connection, session->scope->turn->now_us));
    subscribe_when_due(session);
    if (session->scope->format->ask_limits)
        fit_to_limits(session); /* a refusal is forgotten in time */
    renew_token_when_due(session);
}
