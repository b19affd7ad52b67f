/* Tells systemd of readiness, reloads and health. Does nothing when it did not start us. */
#pragma once

#include <stdint.h>

void notify_service_manager(const char *state);
/* How often it wants "WATCHDOG=1"; 0 for never. */
int64_t notify_watchdog_period_us(void);
