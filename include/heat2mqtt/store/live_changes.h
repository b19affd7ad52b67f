/* The board as the publisher sees it: every change, in order. */
#pragma once

#include "heat2mqtt/store/board.h"

#include <stdatomic.h>
#include <stdint.h>

/* A payload that is shared instead of copied. */
struct snapshot {
    atomic_uint references;
    int64_t utc; /* when it was posted */
    size_t size;
    char text[]; /* NUL-terminated */
};

/* Both take NULL. */
struct snapshot *snapshot_retain(struct snapshot *snapshot);
void snapshot_release(struct snapshot *snapshot);

enum change_kind {
    CHANGE_ADDED,
    CHANGE_REMOVED,
    CHANGE_POSTED,
    CHANGE_ONLINE,
    CHANGE_OFFLINE,
    CHANGE_DIAGNOSTICS, /* of no device */
};

struct board_change {
    enum change_kind kind;
    size_t slot;        /* the device's number: they count from 0 and are never reused */
    const char *device; /* lives as long as the board */
    enum board_topic topic;
    struct snapshot *payload; /* the taker's to release */
};

struct board_changes {
    struct board_change *items;
    size_t count, capacity;
};

/* `changed` is called on the posting thread when the first change waits. */
void board_listen(struct board *board, void (*changed)(void *context), void *context);
/* Swaps `changes`, which the caller has used up, for those that wait. */
void board_take(struct board *board, struct board_changes *changes);
bool board_find(struct board *board, const char *id, size_t *slot);
