/* Finds the newest record in a ring that has no pointer. */
#pragma once

#include "../follower_private.h"

/* So many erased cells in a row are the unwritten part of a young ring, not damage. */
#define UNWRITTEN_RUN 9
#define MAX_HEAD_RIVALS 16

/* Other cells that the meter may write next. */
struct head_rivals {
    uint32_t cells[MAX_HEAD_RIVALS];
    uint32_t count;
};

/* `cells` are all of the ring. May read the meter's clock. */
enum status blind_head_find(struct follower *follower, const struct cell *cells, uint32_t *head,
                            struct head_rivals *rivals, struct error *error);
