/* The batches that run inside the gateway. Only the console server's thread calls these. */
#pragma once

#include "heat2mqtt/console/server.h"

struct served_batches;

/* NULL with errno. */
struct served_batches *served_batches_new(const struct console_services *services);
/* Once the poller has stopped. Takes NULL. */
void served_batches_free(struct served_batches *batches);

/* False when the request is no batch. Otherwise the descriptor is taken over. */
bool served_batches_take(struct served_batches *batches, struct site *site, const char *request, int fd);
/* When this descriptor is readable, call served_batches_serve, which never waits for a client. */
int served_batches_fd(const struct served_batches *batches);
void served_batches_serve(struct served_batches *batches);
