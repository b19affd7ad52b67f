/* Takes commands from MQTT through the gateway's gate to the buses, and answers each exactly once. */
#pragma once

#include "heat2mqtt/command/errands.h"
#include "heat2mqtt/mqtt/publisher.h"
#include "heat2mqtt/poll/poller.h"

struct commands;

/* Keeps a reference to `site`, and reports the commands that a crash cut off. */
struct commands *commands_new(struct site *site, struct store *store, struct publisher *publisher,
                              struct poller *poller);
void commands_reload(struct commands *commands, struct site *site);
/* Refuses what waits and all that comes later. Call it before the poller stops, and free it last. */
void commands_stop(struct commands *commands);
void commands_free(struct commands *commands);

/* A command_handler and a clock_measured; `context` is the struct commands. */
void commands_receive(void *context, const struct incoming_command *command);
void commands_clock_measured(void *context, struct device *device, int64_t wall, double drift);

/* For the console's commands on groups, and those that wait. */
struct errands *commands_errands(struct commands *commands);
/* Logs and counts a command that came from the console. */
void commands_count(struct commands *commands, const struct audit_row *row, const struct result *result);

/* Appends the members of the `commands` object of the diagnostics. */
void commands_diagnostics(struct commands *commands, struct buffer *out);
