/* What a great deal of history depends on, and no meter can give again: layouts, how a meter was understood,
 * issued statements. Each is compressed and stored twice over, so that damage to one copy costs nothing.
 * Calls that take a database need its lock, and those that add need a transaction. */
#pragma once

#include "packing.h"

void document_pack(struct buffer *out, const struct values *values);
/* False when both copies are damaged. */
bool document_unpack(struct blob blob, struct values *values);

/* For a document that many rows refer to. Returns its id, which follows from its content. */
int64_t document_share(struct database *database, const struct values *values);
bool document_load_shared(struct database *database, int64_t id, struct values *values);

#define LAYOUTS_CACHED 32

/* The layouts last used. Since an id follows from the content, it serves any store. Zeroed, it is empty. */
struct layouts {
    struct {
        int64_t id;
        struct values values;
    } items[LAYOUTS_CACHED];
    size_t next;
};

void layouts_free(struct layouts *layouts);
/* Appends the id of the values' layout, which it stores unless it is there, and then the values. */
void layouts_pack(struct database *database, struct buffer *out, const struct values *values);
/* Replaces `values`, whose names last until the next call. Returns the layout's id, or 0 for damage. With
 * NULL it only checks the layout. */
int64_t layouts_unpack(struct layouts *layouts, struct database *database, struct unpacker *in,
                       struct values *values);
