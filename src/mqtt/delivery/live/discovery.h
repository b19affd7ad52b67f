/* Sends a device's Home Assistant discovery, and keeps in the store what the broker was sent. */
#pragma once

#include "../sending/device_table.h"
#include "../sending/sender.h"

/* Starts the job that brings it up to date, if anything is to be sent or cleared. */
void discovery_start(struct sender *sender, const struct known_device *device, struct delivery_job job);
void discovery_delivered(const struct delivery_scope *scope, const char *device,
                         const struct delivery_job *job);
