/* Sends a device's statements, each system's as an item of its own. */
#pragma once

#include "../sending/scope.h"

#include "heat2mqtt/store/live_changes.h"

/* Adds the messages for those of `all` that differ from `known`, which may be NULL. */
void statements_encode(const struct delivery_scope *scope, const char *device,
                       const struct shared_payload *all, const struct shared_payload *known,
                       struct messages *out);
/* Adds those that withdraw every statement that was ever sent of the device. */
void statements_withdraw(const struct delivery_scope *scope, const char *device, struct messages *out);
/* Once they are withdrawn. */
void statements_forget(const struct delivery_scope *scope, const char *device);
