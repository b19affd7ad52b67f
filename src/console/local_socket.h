/* The console's socket, and the request that opens each connection: one JSON object and a NUL. */
#pragma once

#include "heat2mqtt/console/batch.h"

#include <cjson/cJSON.h>

#define LOCAL_SOCKET_NAME "console.sock"
#define LOCAL_SOCKET_MAX_REQUEST 16384

/* The device as the console's own reading of the configuration has it. */
struct request_target {
    const char *device, *port, *model;
    struct address_text address;
    char bus_hash[17];
};

/* Both give a descriptor, or -1 with errno. A folder's path may have any length. */
int local_socket_listen(const char *state_dir);
int local_socket_connect(const char *state_dir);
void local_socket_remove(const char *state_dir);

/* False when the site has no such device. */
bool request_target_of(const struct site *site, const char *device, struct request_target *target);
void local_socket_write_request(struct buffer *out, const struct console_request *request,
                                const struct request_target *target);
/* NULL for what is no request. Both results point into the tree, which the caller deletes. */
cJSON *local_socket_read_request(const char *text, struct console_request *request,
                                 struct request_target *target);
/* The same for a batch; `key` is its batch_key. */
void local_socket_write_batch(struct buffer *out, const struct batch_request *request, const char *key);
cJSON *local_socket_read_batch(const char *text, struct batch_request *request, const char **key);

void local_socket_append_message(struct buffer *out, enum console_message kind, const char *text);
