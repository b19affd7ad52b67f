/* ThingsBoard's getSessionLimits, which recent servers answer. */
#pragma once

#include "format.h"

void thingsboard_ask_limits(struct messages *out);
/* False when the message is not the answer. What cannot be understood in it is passed over. */
bool thingsboard_read_limits(const struct incoming *incoming, struct platform_limits *limits);
