/* A spreadsheet's file as rows of tidy cells. */
#pragma once

#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/error.h"
#include "heat2mqtt/util/memory.h"

#include <stdbool.h>

#define SHEET_MAX_MIB 16
#define SHEET_MAX_ROWS 12000 /* that are not empty: 10,000 devices, and headings between them */
#define SHEET_MAX_COLUMNS 256
#define SHEET_MAX_CELL 4096 /* bytes */

struct sheet_row {
    unsigned number;    /* as the spreadsheet shows it */
    const char **cells; /* up to the last that is not empty */
    size_t count;
    size_t width; /* with the empty cells at its end */
};

/* Empty rows are left out. */
struct cell_grid {
    struct sheet_row *rows;
    size_t count;
    struct arena arena;
};

struct column_letters {
    char text[8];
};

/* Gives the file as UTF-8 with LF line ends, and names the encoding that it was in. */
bool sheet_read_text(const char *path, struct buffer *text, const char **encoding, struct error *error);
/* Turns text in one of the Cyrillic code pages into UTF-8. Returns its name, or NULL when none fits. */
const char *sheet_from_code_page(struct buffer *text);

/* Stops after `most_rows`. After a failure the table holds the rows before it. Either way, free it. */
bool sheet_split(const char *text, char separator, size_t most_rows, struct cell_grid *table,
                 struct error *error);
void cell_grid_free(struct cell_grid *table);

/* "" beyond the row's end. */
const char *sheet_cell(const struct sheet_row *row, size_t column);
/* A for 0, AA for 26. */
struct column_letters column_letters(size_t column);
