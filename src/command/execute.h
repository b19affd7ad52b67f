/* What each verb does. All of these leave their outcome in task->result. */
#pragma once

#include "heat2mqtt/command/bus_writer.h"
#include "recorder.h"

/* Rights, expiry and all else that needs no meter; false for a refusal. */
bool execute_precheck(struct task *task, const struct site *site);
/* `set`, `sync_time` and `read`, on the bus's thread. */
void execute_on_bus(struct task *task, struct device *device, struct recorder *recorder, struct store *store);
/* `resend`, which needs no bus. */
void execute_resend(struct task *task, const struct device_config *device, struct store *store);
