/* What Paho keeps for the whole process: its threads, its receive buffer and its trace. */
#pragma once

#include <stdbool.h>

/* Around the life of each client. False while Paho is damaged and other clients have yet to close. */
bool paho_acquire(void);
void paho_release(void);
/* Whether it has run out of memory. It can then receive nothing more, until all its clients are closed. */
bool paho_is_damaged(void);

/* Paho names a client's socket nowhere but in its trace, which is too costly to leave on. These calls nest.
 */
void paho_begin_tracing(void);
void paho_end_tracing(void);
/* In the callback for a CONNACK, while tracing: a handle on that client's socket, for the caller to close.
 * It is -1, with one warning, when the trace has not named the socket. */
int paho_share_socket(void);
