/* Connects one destination, gives its parts their turns, and takes its leave. */
#include "destination.h"

#include "../formats/home_assistant/discovery.h"
#include "../link/dialer.h"
#include "inbox.h"
#include "outbox.h"

#include "heat2mqtt/util/json.h"

#include <stdlib.h>

#define LAST_WORDS_US (250 * US_PER_MS)
#define LEAVING_US (700 * US_PER_MS)
#define BACKLOG_SHARE 4 /* every fourth item is the outbox's, however much live data waits */
#define TOPIC_ALLOWANCE 320

struct destination {
    struct site *site;
    struct scope scope;
    struct messages will;
    struct dialer dialer;
    struct sender sender;
    struct history history;
    struct live live;
    struct outbox outbox;

    unsigned items_started; /* on this connection */
    bool subscription_logged, flood_logged, qos_logged;
    bool was_never_answered; /* on the last connection */
    int64_t leave_us;        /* when it was told to leave, or 0 */
    uint64_t connects;
};

static const struct format *const formats[] = {
    [FORMAT_NATIVE] = &format_native,
    [FORMAT_THINGSBOARD] = &format_thingsboard,
    [FORMAT_AZURE] = &format_azure,
};

static void bind_site(struct destination *destination, struct site *site,
                      const struct destination_config *config)
{
    struct site *old = destination->site;
    destination->site = site_retain(site);
    destination->scope.context.site = site;
    destination->scope.context.config = config;
    destination->scope.name = config->name;
    destination->dialer.config = config;
    if (old)
        site_release(old);
}

struct destination *destination_new(struct surroundings *around, struct site *site,
                                    const struct destination_config *config)
{
    struct destination *destination = memory_zeroed(1, sizeof *destination);
    struct scope *scope = &destination->scope;
    *scope = (struct scope){.context = {.retain = config->retain, .max_payload = SIZE_MAX},
                            .format = formats[config->format],
                            .store = around->store,
                            .turn = &around->turn};
    bind_site(destination, site, config);
    if (config->will)
        scope->format->encode(&scope->context,
                              &(struct item){.kind = ITEM_STATUS, .payload = "offline", .size = 7},
                              &destination->will);
    dialer_init(&destination->dialer, config, destination->will.first, &around->wakeup);
    destination->sender = (struct sender){.scope = scope, .wakeup = &around->wakeup};
    destination->history = (struct history){.scope = scope, .sender = &destination->sender};
    destination->live = (struct live){.scope = scope,
                                      .devices = &around->devices,
                                      .sender = &destination->sender,
                                      .history = &destination->history};
    live_init(&destination->live);
    outbox_init(&destination->outbox, scope, &destination->sender, &destination->live);
    queue_note_alive(scope->store, config->name); /* it needs a moment to connect */
    return destination;
}

void destination_rebind(struct destination *destination, struct site *site,
                        const struct destination_config *config)
{
    const bool access_changed = site->anonymous != destination->site->anonymous;
    bind_site(destination, site, config);
    /* Discovery offers only the controls that the anonymous level allows. */
    if (access_changed && config->home_assistant)
        live_announce(&destination->live);
}

void destination_free(struct destination *destination)
{
    sender_close(&destination->sender, false);
    live_free(&destination->live);
    history_save(&destination->history, true);
    history_free(&destination->history);
    outbox_free(&destination->outbox);
    dialer_free(&destination->dialer);
    messages_free(&destination->will);
    site_release(destination->site);
    free(destination);
}

static void fit_to_broker(struct format_context *context, const struct broker_limits *limits)
{
    context->retain = context->config->retain && limits->retain;
    context->max_payload = limits->packet_size > 2 * TOPIC_ALLOWANCE ? limits->packet_size - TOPIC_ALLOWANCE
                                                                     : limits->packet_size / 2;
    if (context->config->max_payload && context->config->max_payload < context->max_payload)
        context->max_payload = context->config->max_payload;
}

static void subscribe(const struct destination *destination)
{
    /* RabbitMQ hangs up on a QoS 1 subscription for as long as the node that held its queue is down. */
    const int qos = destination->was_never_answered ? 0 : 1;
    struct messages filters = {0};
    home_assistant_subscribe(&destination->scope.context, &filters);
    destination->scope.format->subscribe(&destination->scope.context, &filters);
    for (const struct message *filter = filters.first; filter; filter = filter->next)
        connection_subscribe(destination->sender.connection, filter->topic, qos);
    messages_free(&filters);
}

static void save_history(struct destination *destination, bool now)
{
    outbox_take_unsaved_readings(&destination->outbox, &destination->history);
    history_save(&destination->history, now);
}

static void greet(struct destination *destination, struct connection *connection)
{
    const struct broker_limits limits = connection_state(connection).limits;
    destination->connects++;
    destination->flood_logged = false;
    if (limits.qos == 0 && !destination->qos_logged)
        log_warning("mqtt %s: the broker allows only QoS 0, so delivery cannot be confirmed and a broken "
                    "connection may lose records; allow QoS 1 on it",
                    destination->scope.name);
    destination->qos_logged = limits.qos == 0;
    /* After a hang-up over a parked message, trying it again at once would never end. */
    if (destination->sender.losses == 0)
        parking_retry_now(&destination->outbox.parking);
    sender_open(&destination->sender, connection, &limits);
    fit_to_broker(&destination->scope.context, &limits);
    destination->items_started = 0;
    subscribe(destination);
    live_announce(&destination->live);
    save_history(destination, true);
    outbox_wake(&destination->outbox, ~0U);
}

static void warn_once(const struct destination *destination, bool *logged, bool condition, const char *text)
{
    if (condition && !*logged)
        log_warning("mqtt %s: %s", destination->scope.name, text);
    *logged |= condition;
}

static void watch_connection(struct destination *destination)
{
    const struct connection_state state = connection_state(destination->sender.connection);
    sender_collect(&destination->sender);
    warn_once(destination, &destination->subscription_logged, state.subscription_refused,
              "the broker refuses a subscription, so commands may not arrive; check its access rules");
    warn_once(destination, &destination->flood_logged, state.incoming_dropped > 0,
              "commands arrive faster than they can be refused; some are dropped unanswered");
    if (state.phase == CONNECTION_UP && !sender_timed_out(&destination->sender))
        return;
    const enum loss loss = state.phase == CONNECTION_UP       ? LOSS_SILENCE
                           : destination->sender.flying.first ? LOSS_IN_FLIGHT
                                                              : LOSS_IDLE;
    destination->was_never_answered = destination->sender.accepted_us < destination->dialer.connected_us;
    dialer_lost(&destination->dialer, loss, state.reason, destination->scope.turn->now_us);
    sender_close(&destination->sender, true);
}

void destination_receive(struct destination *destination, bool may_dial)
{
    if (destination->sender.connection)
        watch_connection(destination);
    if (!destination->sender.connection && may_dial && !destination->leave_us) {
        struct connection *connection = dialer_step(&destination->dialer, destination->scope.turn->now_us);
        if (connection)
            greet(destination, connection);
        else
            destination->scope.turn->wake_us =
                earlier(destination->scope.turn->wake_us, destination->dialer.due_us);
    }
    save_history(destination, false);
    if (destination->sender.connection)
        outbox_refill(&destination->outbox);
}

void destination_dispatch_commands(struct destination *destination, command_handler handler, void *context)
{
    struct incoming *incoming =
        destination->sender.connection ? connection_take_incoming(destination->sender.connection) : NULL;
    while (incoming) {
        struct incoming *next = incoming->next;
        if (home_assistant_is_birth(&destination->scope.context, incoming))
            live_announce(&destination->live);
        else
            inbox_dispatch(destination->scope.format, &destination->scope.context, incoming, handler,
                           context);
        incoming_free(incoming);
        incoming = next;
    }
}

static bool start_next(struct destination *destination)
{
    if (++destination->items_started % BACKLOG_SHARE == 0 && destination->items_started > LIVE_ITEMS)
        return outbox_start_next(&destination->outbox) || live_start_next(&destination->live);
    return live_start_next(&destination->live) || outbox_start_next(&destination->outbox);
}

/* Sends as much as the window and the rate allow. */
static void pump(struct destination *destination)
{
    if (!destination->sender.connection || destination->live.said_farewell)
        return;
    while (sender_has_room(&destination->sender) &&
           (sender_send_next(&destination->sender) || start_next(destination)))
        continue;
}

void destination_before_change(struct destination *destination, const struct live_change *change)
{
    if (live_change_ends_reading(&destination->live, change))
        pump(destination);
    live_before_change(&destination->live, change);
}

void destination_after_change(struct destination *destination, const struct live_change *change)
{
    live_after_change(&destination->live, change);
}

void destination_wake(struct destination *destination, unsigned queues)
{
    outbox_wake(&destination->outbox, queues);
}

void destination_queue_in_memory(struct destination *destination, const struct queue_entry *entry)
{
    outbox_add_to_memory(&destination->outbox, queue_entry_copy(entry));
}

void destination_hand_over_memory(const struct destination *from, struct destination *to)
{
    outbox_hand_over_memory(&from->outbox, &to->outbox);
}

bool destination_is_connected(const struct destination *destination)
{
    return destination->sender.connection != NULL;
}

const struct destination_config *destination_config(const struct destination *destination)
{
    return destination->scope.context.config;
}

void destination_leave(struct destination *destination)
{
    destination->leave_us = destination->scope.turn->now_us;
    destination->outbox.leaving = true;
}

static void take_leave(struct destination *destination)
{
    if (!destination->live.said_farewell) {
        const bool out_of_time = is_due(destination->scope.turn, destination->leave_us + LAST_WORDS_US);
        if (!out_of_time)
            pump(destination);
        if (out_of_time || !destination->sender.flying.first) {
            live_start_farewell(&destination->live);
            while (sender_send_next(&destination->sender))
                continue;
        }
    }
    is_due(destination->scope.turn, destination->leave_us + LEAVING_US);
}

/* The acknowledgement of a reading can wait for the next turn, and a full window is refilled by halves:
 * a wake-up for each would cost more than the reading. */
static size_t answers_worth_a_turn(const struct destination *destination)
{
    if (destination->leave_us)
        return 1;
    return sender_window_full(&destination->sender) ? (destination->sender.flying.count + 1) / 2 : SIZE_MAX;
}

void destination_send(struct destination *destination)
{
    if (destination->sender.connection) {
        if (destination->leave_us)
            take_leave(destination);
        else
            pump(destination);
        sender_timed_out(&destination->sender); /* sets the alarm for what was just sent */
        connection_wake_after(destination->sender.connection, answers_worth_a_turn(destination));
        if (outbox_wants_refill(&destination->outbox))
            destination->scope.turn->wake_us = destination->scope.turn->now_us;
    }
    save_history(destination, false);
}

bool destination_has_left(const struct destination *destination)
{
    return destination->leave_us && (!destination->sender.connection ||
                                     (destination->live.said_farewell && !destination->sender.flying.first) ||
                                     destination->scope.turn->now_us >= destination->leave_us + LEAVING_US);
}

void destination_diagnostics(const struct destination *destination, struct buffer *out)
{
    const struct queue_backlog backlog = queue_backlog(destination->scope.store, destination->scope.name);
    const struct sender *sender = &destination->sender;
    const char *error = destination->dialer.error[0] ? destination->dialer.error
                        : sender->live_refused       ? sender->refusal
                                                     : NULL;
    json_open(out, NULL);
    json_string(out, "name", destination->scope.name);
    json_string(out, "url", dialer_url(&destination->dialer));
    json_bool(out, "connected", destination->sender.connection != NULL);
    json_integer(out, "backlog", backlog.waiting + (int64_t)destination->outbox.queues[MEMORY_QUEUE].count);
    json_integer(out, "parked", backlog.parked);
    json_integer(out, "connects", (int64_t)destination->connects);
    json_integer(out, "sent", (int64_t)sender->sent);
    json_integer(out, "refused", (int64_t)sender->refused);
    json_integer(out, "skipped", (int64_t)destination->live.skipped);
    json_integer(out, "dropped", (int64_t)(destination->outbox.dropped + destination->history.dropped));
    json_string(out, "error", error);
    json_close(out);
}
