/* How long a site's store will last, by its models' archives. */
#pragma once

#include "heat2mqtt/config/site.h"
#include "heat2mqtt/store/store.h"

struct store_limits store_limits_of(const struct site *site);
/* Appends a sentence; nothing for a site without archives. */
void store_forecast(const struct site *site, struct buffer *out);
/* Says in `warning` what to do, when the store is too small for what its meters hold now. */
bool store_fits(const struct site *site, struct error *warning);
