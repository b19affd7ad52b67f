/* A table of text: aligned for a terminal, or as Markdown. */
#pragma once

#include "heat2mqtt/util/buffer.h"

#include <stdbool.h>

#define TEXT_TABLE_MAX_COLUMNS 10

/* Zero it and set `columns`. The first row is the heading; a column that has nothing under it is left out. */
struct text_table {
    size_t columns, count;
    struct buffer cells; /* each ends with a NUL */
};

/* Fills the next cell. NULL is an empty one. */
void text_table_add(struct text_table *table, const char *text);
/* Prints it on stdout and frees it. */
void text_table_finish(struct text_table *table, bool markdown);
