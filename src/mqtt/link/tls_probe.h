/* A TLS handshake made only to learn why Paho's failed. No MQTT is sent over it. */
#pragma once

#include "heat2mqtt/config/site.h"

/* `fd` is a connected, blocking socket with time-outs. */
enum status tls_probe(int fd, const char *host, const struct tls_config *tls, struct error *error);
