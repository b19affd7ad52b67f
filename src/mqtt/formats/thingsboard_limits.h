/* ThingsBoard's getSessionLimits, which recent servers answer. */
#pragma once

#include "format.h"

#define LIMITS_RESPONSE_FILTER "v1/devices/me/rpc/response/+"

void thingsboard_ask_limits(struct messages *out);
/* False when the message is not the answer. What cannot be understood in it is passed over. */
bool thingsboard_read_limits(const struct incoming *incoming, struct platform_limits *limits);
