/* A second handle on a Paho client's socket, for what Paho neither tells nor allows. Each call takes -1. */
#pragma once

#include <stdint.h>

struct traffic {
    uint64_t sent, received; /* bytes of TCP's payload, so with TLS */
};

/* The caller closes the handle. -1 unless `fd` is a TCP socket. */
int socket_share(int fd);
struct traffic socket_traffic(int handle);
/* The time since anything was received; INT64_MAX when that is not known. */
int64_t socket_silence_us(int handle);
/* Nothing more is sent, and the peer sees the connection end. */
void socket_cut(int handle);
