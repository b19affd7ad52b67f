/* A bus behind a modem that dials in. All of it runs on the bus's thread. */
#pragma once

#include "bus.h"

/* Both do nothing for a bus without a modem. The first follows device_init. */
void modem_watch_start(struct bus *bus);
void modem_watch_free(struct bus *bus);
/* Before each step. False while the modem is away, and then its meters are offline. */
bool modem_watch_turn(struct bus *bus);
/* After modem_watch_turn. `job` is NULL for a step of polling. */
void modem_watch_job(struct bus *bus, const struct job *job);
/* Whether a posted job may run now. `is_idle`: polling has nothing to do. */
bool modem_lets_run(const struct bus *bus, const struct job *job, bool is_idle);
