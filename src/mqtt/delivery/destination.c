/* Connects one destination, gives its parts their turns, and takes its leave. */
#include "destination.h"

#include "../formats/home_assistant/discovery.h"
#include "../formats/inbox.h"
#include "session.h"

#include "heat2mqtt/util/json.h"

#include <stdlib.h>

#define LAST_WORDS_US (250 * US_PER_MS)
#define LEAVING_US (700 * US_PER_MS)

struct destination {
    struct site *site;
    struct delivery_scope scope;
    struct sender sender;
    struct history history;
    struct live live;
    struct outbox outbox;
    struct pump pump;
    struct broker_session session;
    int64_t lost_utc; /* since when it has had no connection, or TIME_UNKNOWN */
    int64_t leave_us; /* when it was told to leave, or 0 */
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
    destination->session.dialer.config = config;
    if (old)
        site_release(old);
}

struct destination *destination_new(struct surroundings *around, struct site *site,
                                    const struct destination_config *config)
{
    struct destination *destination = memory_zeroed(1, sizeof *destination);
    struct delivery_scope *scope = &destination->scope;
    *scope = (struct delivery_scope){.context = {.retain = config->retain, .max_payload = SIZE_MAX},
                                     .format = formats[config->format],
                                     .devices = &around->devices,
                                     .store = around->store,
                                     .turn = &around->turn};
    bind_site(destination, site, config);
    destination->lost_utc = clock_utc();
    destination->sender = (struct sender){.scope = scope, .wakeup = &around->wakeup};
    destination->history = (struct history){.scope = scope, .sender = &destination->sender};
    live_init(&destination->live, &destination->sender, &destination->history);
    outbox_init(&destination->outbox, scope, &destination->sender, &destination->live);
    destination->pump = (struct pump){
        .sender = &destination->sender, .live = &destination->live, .outbox = &destination->outbox};
    session_init(&destination->session, scope, &destination->pump, &around->wakeup);
    queue_note_alive(scope->store, config->name); /* it needs a moment to connect */
    return destination;
}

void destination_rebind(struct destination *destination, struct site *site,
                        const struct destination_config *config)
{
    const bool access_changed = site->anonymous != destination->site->anonymous;
    bind_site(destination, site, config);
    /* A reload is how a user says that the broker's rules have been mended. */
    breakers_free(&destination->sender.breakers);
    /* Discovery offers only the controls that the anonymous level allows. */
    if (access_changed && config->home_assistant)
        live_announce(&destination->live);
}

static bool farewell_is_answered(const struct destination *destination)
{
    return destination->live.said_farewell && !destination->sender.flying.first &&
           !destination->sender.unsent[PRIORITY_FIRST].first;
}

void destination_free(struct destination *destination)
{
    /* Unless "offline" was acknowledged, the will must say it. */
    sender_close(&destination->sender, farewell_is_answered(destination) ? ENDING_GOODBYE : ENDING_CUT);
    live_free(&destination->live);
    history_save(&destination->history, true);
    history_free(&destination->history);
    outbox_free(&destination->outbox);
    session_free(&destination->session);
    breakers_free(&destination->sender.breakers);
    site_release(destination->site);
    free(destination);
}

static void save_history(struct destination *destination, bool now)
{
    outbox_take_unsaved_readings(&destination->outbox, &destination->history);
    history_save(&destination->history, now);
}

void destination_receive(struct destination *destination, bool may_dial)
{
    if (destination->sender.connection)
        session_watch(&destination->session);
    const bool dials = !destination->sender.connection && may_dial && !destination->leave_us;
    save_history(destination, dials && session_dial(&destination->session));
    if (destination->sender.connection) {
        destination->lost_utc = TIME_UNKNOWN;
        outbox_refill(&destination->outbox);
    } else if (destination->lost_utc == TIME_UNKNOWN) {
        destination->lost_utc = clock_utc();
    }
}

void destination_dispatch_commands(struct destination *destination, command_handler handler, void *context)
{
    const struct delivery_scope *scope = &destination->scope;
    struct platform_limits limits;
    struct incoming *first = session_take_incoming(&destination->session);
    for (const struct incoming *incoming = first; incoming; incoming = incoming->next) {
        if (retained_take(&destination->live.retained, incoming))
            continue;
        if (home_assistant_is_birth(&scope->context, incoming))
            live_announce(&destination->live);
        else if (scope->format->read_limits && scope->format->read_limits(incoming, &limits))
            session_take_limits(&destination->session, &limits);
        else
            inbox_dispatch(scope->format, &scope->context, incoming, handler, context);
    }
    incoming_free_all(first);
}

void destination_before_change(struct destination *destination, const struct live_change *change)
{
    if (live_change_ends_reading(&destination->live, change))
        pump_run(&destination->pump);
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
            pump_run(&destination->pump);
        if (out_of_time || (!destination->sender.flying.first && !live_is_checking(&destination->live))) {
            destination->live.said_farewell = true;
            live_repeat_status(&destination->live);
        }
    }
    while (destination->live.said_farewell && sender_send_next(&destination->sender, PRIORITY_FIRST))
        continue;
    is_due(destination->scope.turn, destination->leave_us + LEAVING_US);
}

/* The acknowledgement of a reading can wait for the next turn, and messages in flight are topped up by
 * halves: a wake-up for each would cost more than the reading. */
static size_t answers_worth_a_turn(const struct destination *destination)
{
    if (destination->leave_us)
        return 1;
    return sender_is_full(&destination->sender) ? (destination->sender.flying.count + 1) / 2 : SIZE_MAX;
}

void destination_send(struct destination *destination)
{
    live_watch(&destination->live);
    if (destination->sender.connection) {
        if (destination->leave_us)
            take_leave(destination);
        else
            pump_run(&destination->pump);
        sender_timed_out(&destination->sender); /* sets the alarm for what was just sent */
        connection_wake_after(destination->sender.connection, answers_worth_a_turn(destination));
        if (outbox_wants_refill(&destination->outbox))
            destination->scope.turn->wake_us = destination->scope.turn->now_us;
    }
    save_history(destination, false);
}

bool destination_has_left(const struct destination *destination)
{
    return destination->leave_us && (!destination->sender.connection || farewell_is_answered(destination) ||
                                     destination->scope.turn->now_us >= destination->leave_us + LEAVING_US);
}

int64_t destination_lost_since(const struct destination *destination)
{
    return destination->lost_utc;
}

void destination_diagnostics(const struct destination *destination, struct buffer *out)
{
    const struct queue_backlog backlog = queue_backlog(destination->scope.store, destination->scope.name);
    const struct sender *sender = &destination->sender;
    const struct traffic traffic = sender_traffic(sender);
    const char *error = destination->session.dialer.error[0] ? destination->session.dialer.error
                        : sender->breakers.failing > 0       ? sender->refusal
                                                             : NULL;
    json_open(out, NULL);
    json_string(out, "name", destination->scope.name);
    json_string(out, "url", dialer_url(&destination->session.dialer));
    json_bool(out, "connected", destination->sender.connection != NULL);
    json_integer(out, "backlog", backlog.waiting + (int64_t)destination->outbox.queues[MEMORY_QUEUE].count);
    json_integer(out, "parked", backlog.parked);
    json_integer(out, "connects", (int64_t)destination->session.connects);
    json_integer(out, "sent", (int64_t)sender->sent);
    json_integer(out, "bytes_sent", (int64_t)traffic.sent);
    json_integer(out, "bytes_received", (int64_t)traffic.received);
    json_integer(out, "refused", (int64_t)sender->refused);
    json_integer(out, "skipped", (int64_t)destination->live.readings.skipped);
    json_integer(out, "dropped", (int64_t)(destination->outbox.dropped + destination->history.dropped));
    json_string(out, "error", error);
    json_close(out);
}
