/* Leaves in a payload only the points that a destination has asked for. */
#pragma once

#include "format.h"

/* Appends the names of the main points in `meta`, each in its quotes. */
void selection_list_main(const char *meta, struct buffer *out);
bool selection_affects(const struct destination_config *config, enum item_kind kind);
/* `main_names` is what selection_list_main gave, or NULL while it is not known: nothing is then taken for a
 * detail. */
void selection_apply(const struct destination_config *config, const char *main_names, const struct item *item,
                     struct buffer *out);
