/* The password that Azure IoT Hub takes from a device that has a key. */
#pragma once

#include "heat2mqtt/util/buffer.h"

#include <stdint.h>

/* `key` is Base64, as the configuration has checked. Appends a token that is good until `expiry`, in UTC. */
void sas_token(const char *host, const char *device, const char *key, int64_t expiry, struct buffer *out);
/* Appends up to `size` bytes of the text, with all but letters, digits and -._~ as %XX. */
void url_encode(const char *text, size_t size, struct buffer *out);
