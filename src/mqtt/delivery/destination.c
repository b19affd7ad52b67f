#include "destination.h"

#include "heat2mqtt/util/json.h"

#include <stdlib.h>

#define LAST_WORDS_US (250 * US_PER_MS)
#define LEAVING_US (700 * US_PER_MS)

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
    destination->context.site = site;
    destination->context.config = config;
    destination->name = config->name;
    if (old)
        site_release(old);
}

struct destination *destination_new(struct surroundings *around, struct site *site,
                                    const struct destination_config *config)
{
    struct destination *destination = memory_zeroed(1, sizeof *destination);
    destination->around = around;
    destination->format = formats[config->format];
    destination->context.max_payload = SIZE_MAX;
    bind_site(destination, site, config);
    dialer_init(&destination->dialer, &destination->context, destination->format, &around->mailbox);
    live_init(destination);
    queue_note_alive(around->store, config->name); /* it needs a moment to connect */
    return destination;
}

void destination_rebind(struct destination *destination, struct site *site,
                        const struct destination_config *config)
{
    const bool access_changed = site->anonymous != destination->site->anonymous;
    bind_site(destination, site, config);
    /* Discovery offers only the controls that the anonymous level allows. */
    if (access_changed && config->home_assistant)
        live_announce(destination);
}

static void hang_up(struct destination *destination, bool blame)
{
    connection_close(destination->connection);
    destination->connection = NULL;
    sender_abort(destination, blame);
}

void destination_free(struct destination *destination)
{
    hang_up(destination, false);
    live_free(destination);
    history_save(destination, true);
    history_free(destination);
    lanes_clear(destination);
    parking_free(destination);
    dialer_free(&destination->dialer);
    site_release(destination->site);
    free(destination);
}

static void greet(struct destination *destination)
{
    const struct broker_limits limits = connection_state(destination->connection).limits;
    destination->connects++;
    destination->flood_logged = false;
    if (limits.qos == 0 && !destination->qos_logged)
        log_warning("mqtt %s: the broker allows only QoS 0, so delivery cannot be confirmed and a broken "
                    "connection may lose records; allow QoS 1 on it",
                    destination->name);
    destination->qos_logged = limits.qos == 0;
    /* After a hang-up over a parked message, trying it again at once would never end. */
    if (destination->sender.losses == 0)
        parking_retry_now(destination);
    sender_connected(destination, &limits);

    /* RabbitMQ hangs up on a QoS 1 subscription for as long as the node that held its queue is down. */
    const int qos = destination->was_never_answered ? 0 : 1;
    struct messages filters = {0};
    destination->format->subscribe(&destination->context, &filters);
    for (const struct message *filter = filters.first; filter; filter = filter->next)
        connection_subscribe(destination->connection, filter->topic, qos);
    messages_free(&filters);

    live_announce(destination);
    history_save(destination, true);
    lanes_wake(destination, ~0U);
}

static void warn_once(const struct destination *destination, bool *logged, bool condition, const char *text)
{
    if (condition && !*logged)
        log_warning("mqtt %s: %s", destination->name, text);
    *logged |= condition;
}

static void watch_connection(struct destination *destination)
{
    const struct connection_state state = connection_state(destination->connection);
    sender_collect(destination);
    warn_once(destination, &destination->subscription_logged, state.subscription_refused,
              "the broker refuses a subscription, so commands may not arrive; check its access rules");
    warn_once(destination, &destination->flood_logged, state.incoming_dropped > 0,
              "commands arrive faster than they can be refused; some are dropped unanswered");
    if (state.phase == CONNECTION_UP && !sender_timed_out(destination))
        return;
    const enum loss loss = state.phase == CONNECTION_UP       ? LOSS_SILENCE
                           : destination->sender.flying.first ? LOSS_IN_FLIGHT
                                                              : LOSS_IDLE;
    destination->was_never_answered = destination->sender.accepted_us < destination->dialer.connected_us;
    dialer_lost(&destination->dialer, loss, state.reason, destination->around->now_us);
    hang_up(destination, true);
}

void destination_receive(struct destination *destination, bool may_dial)
{
    if (destination->connection)
        watch_connection(destination);
    if (!destination->connection && may_dial && !destination->leave_us) {
        destination->connection = dialer_step(&destination->dialer, destination->around->now_us);
        if (destination->connection)
            greet(destination);
        else
            destination->around->wake_us = earlier(destination->around->wake_us, destination->dialer.due_us);
    }
    history_save(destination, false);
    if (destination->connection)
        lanes_refill(destination);
}

static void take_leave(struct destination *destination)
{
    if (!destination->said_farewell) {
        const bool out_of_time = is_due(destination, destination->leave_us + LAST_WORDS_US);
        if (!out_of_time)
            sender_pump(destination);
        if (out_of_time || !destination->sender.flying.first) {
            destination->said_farewell = true;
            live_start_farewell(destination);
            sender_flush(destination);
        }
    }
    is_due(destination, destination->leave_us + LEAVING_US);
}

/* The acknowledgement of a reading can wait for the next turn, and a full window is refilled by halves:
 * a wake-up for each would cost more than the reading. */
static size_t answers_worth_a_turn(const struct destination *destination)
{
    if (destination->leave_us)
        return 1;
    return sender_window_full(destination) ? (destination->sender.flying.count + 1) / 2 : SIZE_MAX;
}

void destination_send(struct destination *destination)
{
    if (destination->connection) {
        if (destination->leave_us)
            take_leave(destination);
        else
            sender_pump(destination);
        sender_timed_out(destination); /* sets the alarm for what was just sent */
        connection_wake_after(destination->connection, answers_worth_a_turn(destination));
        if (lanes_want_refill(destination))
            destination->around->wake_us = destination->around->now_us;
    }
    history_save(destination, false);
}

bool destination_has_left(const struct destination *destination)
{
    return destination->leave_us &&
           (!destination->connection || (destination->said_farewell && !destination->sender.flying.first) ||
            destination->around->now_us >= destination->leave_us + LEAVING_US);
}

void destination_diagnostics(struct destination *destination, struct buffer *out)
{
    const struct queue_backlog backlog = queue_backlog(destination->around->store, destination->name);
    const struct sender *sender = &destination->sender;
    const char *error = destination->dialer.error[0] ? destination->dialer.error
                        : sender->live_refused       ? sender->refusal
                                                     : NULL;
    json_open(out, NULL);
    json_string(out, "name", destination->name);
    json_string(out, "url", dialer_url(&destination->dialer));
    json_bool(out, "connected", destination->connection != NULL);
    json_integer(out, "backlog", backlog.waiting + (int64_t)destination->lanes[LANE_MEMORY].count);
    json_integer(out, "parked", backlog.parked);
    json_integer(out, "connects", (int64_t)destination->connects);
    json_integer(out, "sent", (int64_t)sender->sent);
    json_integer(out, "refused", (int64_t)sender->refused);
    json_integer(out, "skipped", (int64_t)destination->live.skipped);
    json_integer(out, "dropped", (int64_t)(destination->dropped + destination->history.dropped));
    json_string(out, "error", error);
    json_close(out);
}
