/* One destination, served by the publisher's thread alone. Each part calls only those below it:
 *   destination  gives the turns, passes commands on, and leaves
 *   session      opens, watches and closes the connection; `requests` subscribes
 *   pump         chooses what is sent next
 *   stored/      what waits in the store, and what the broker refuses of it
 *   live/        retained topics and readings
 *   sending/     turns items into messages, and limits those in flight, and tells the breakers how each ended
 */
#pragma once

#include "sending/device_table.h"
#include "sending/turn.h"

#include "heat2mqtt/config/site.h"
#include "heat2mqtt/mqtt/command.h"
#include "heat2mqtt/store/queue.h"

struct destination;

/* What all destinations share. */
struct surroundings {
    struct store *store;
    struct device_table devices;
    struct wakeup wakeup;
    struct turn turn;
};

struct destination *destination_new(struct surroundings *around, struct site *site,
                                    const struct destination_config *config);
void destination_free(struct destination *destination);
/* For a reloaded site in which this destination is unchanged. */
void destination_rebind(struct destination *destination, struct site *site,
                        const struct destination_config *config);
/* A turn has two halves, and the live cache is read between them: a record fetched in the first then never
 * overtakes the `meta` that was posted before it. */
void destination_receive(struct destination *destination, bool may_dial);
void destination_send(struct destination *destination);
void destination_dispatch_commands(struct destination *destination, command_handler handler, void *context);

/* The two are called around device_table_apply. */
void destination_before_change(struct destination *destination, const struct live_change *change);
void destination_after_change(struct destination *destination, const struct live_change *change);
/* `queues` has a bit for each that has grown in the store. */
void destination_wake(struct destination *destination, unsigned queues);
/* Copies an entry that the store has not got. */
void destination_queue_in_memory(struct destination *destination, const struct queue_entry *entry);
void destination_hand_over_memory(const struct destination *from, struct destination *to);

/* It sends what it can and "offline", and has left within a second. */
void destination_leave(struct destination *destination);
bool destination_has_left(const struct destination *destination);
bool destination_is_connected(const struct destination *destination);
/* TIME_UNKNOWN while it is connected. */
int64_t destination_lost_since(const struct destination *destination);
const struct destination_config *destination_config(const struct destination *destination);
void destination_diagnostics(const struct destination *destination, struct buffer *out);
