/* What each verb does. All of these leave their outcome in task->result. */
#pragma once

#include "heat2mqtt/command/bus_writer.h"
#include "heat2mqtt/poll/reread.h"
#include "recorder.h"

/* Rights, expiry and all else that needs no meter; false for a refusal. */
bool execute_precheck(struct task *task, const struct site *site);
/* `set`, `sync_time` and `read`, on the bus's thread. `binding` may be NULL. */
void execute_on_bus(struct task *task, struct device *device, const struct meter_binding *binding,
                    struct recorder *recorder, struct store *store);
/* `resend`, which needs no bus. */
void execute_resend(struct task *task, const struct device_config *device, struct store *store);
/* `reread`, on the bus's thread. `reread` comes with its callback. True when the reading has begun: it then
 * goes on beside other commands, and the callback passes its outcome to result_of_reread. */
bool execute_begin_reread(struct task *task, struct device *device, struct recorder *recorder,
                          struct reread_request *reread);
