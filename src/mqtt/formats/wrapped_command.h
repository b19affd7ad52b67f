/* A command that a platform has wrapped in a request of its own. */
#pragma once

#include "format.h"

#include "heat2mqtt/util/json_span.h"

/* Passes `request` on with `body` as its payload. The body is an object, or a string that holds one: a
 * platform may print an object anew, which would break a signature, but leaves a string's text alone. */
void command_from_wrapped(const struct incoming *incoming, struct json_span body, struct command_text request,
                          const struct receiver *receiver);
