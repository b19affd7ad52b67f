/* Judges each device as its evidence arrives, and publishes the alerts that it raises and clears. */
#pragma once

#include "heat2mqtt/poll/poller.h"

struct alerts;

struct alerts *alerts_new(struct live_cache *cache, struct store *store, const char *state_dir);
/* After poller_apply: publishes the alerts that the last run left, and forgets devices that have gone. */
void alerts_apply(struct alerts *alerts, const struct site *site);
/* After the buses have stopped. */
void alerts_free(struct alerts *alerts);

/* On the device's bus, as poller_services.evidence_arrived is called. */
void alerts_judge(struct alerts *alerts, struct device *device, enum evidence evidence);
