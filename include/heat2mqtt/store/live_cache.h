/* The newest payloads of every device, in memory: buses post here and never wait for a broker.
 * Every call is safe from any thread. */
#pragma once

#include "heat2mqtt/util/buffer.h"

#include <stdbool.h>

enum board_topic { BOARD_META, BOARD_STATE, BOARD_SETTINGS, BOARD_TOPICS };

struct board;
struct board_device;

struct board *board_new(void);
void board_free(struct board *board);

/* Finds or adds the device. Its availability is not published until board_set_online says what it is. */
struct board_device *board_add(struct board *board, const char *id);
/* For a device that left the configuration: its retained topics are cleared. */
void board_remove(struct board *board, const char *id);

/* Copies the payload. */
void board_post(struct board *board, struct board_device *device, enum board_topic topic,
                const struct buffer *payload);
void board_set_online(struct board *board, struct board_device *device, bool online);
void board_post_diagnostics(struct board *board, const struct buffer *payload);

/* Appends the newest payload to `out`; false when there is none. */
bool board_copy(struct board *board, const char *id, enum board_topic topic, struct buffer *out);
