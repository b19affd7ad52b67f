/* Splits CSV text into rows, and tidies each cell. */
#include "table.h"

#include <csv.h>
#include <ctype.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

struct row_reader {
    struct cell_grid *table;
    struct error *error;
    size_t capacity;
    struct sheet_row row; /* the one being read */
    const char *cells[SHEET_MAX_COLUMNS];
    struct buffer tidy;
    bool is_between_cells;
};

const char *sheet_cell(const struct sheet_row *row, size_t column)
{
    return column < row->count ? row->cells[column] : "";
}

struct column_letters column_letters(size_t column)
{
    struct column_letters letters = {""};
    size_t length = 1;
    for (size_t rest = column; rest >= 26 && length + 1 < sizeof letters.text; rest = rest / 26 - 1)
        length++;
    for (; length > 0; column = column / 26 - 1)
        letters.text[--length] = (char)('A' + column % 26);
    return letters;
}

static size_t length_among(const char *text, const char *const *characters)
{
    for (; (uint8_t)*text >= 0x80 && *characters; characters++) {
        if (strncmp(text, *characters, strlen(*characters)) == 0)
            return strlen(*characters);
    }
    return 0;
}

/* Pasted text brings characters that cannot be seen. Each run of blanks and line breaks becomes one space,
 * unless it is all plain spaces, which may be a password's. */
static void append_visible(struct buffer *out, const char *text)
{
    static const char *const blanks[] = {"\u00A0", "\u202F", "\u2009", "\u2007", "\u2028", "\u3000", NULL};
    static const char *const unseen[] = {"\uFEFF", "\u200B", "\u200E", "\u200F", "\u202A",
                                         "\u202C", "\u202D", "\u2060", "\u00AD", NULL};
    while (*text) {
        const size_t blank = iscntrl((unsigned char)*text) ? 1 : length_among(text, blanks);
        const size_t skipped = blank ? blank : length_among(text, unseen);
        if (blank && out->size > 0 && out->data[out->size - 1] != ' ')
            buffer_char(out, ' ');
        if (!skipped && (*text != ' ' || out->size > 0))
            buffer_char(out, *text);
        text += skipped ? skipped : 1;
    }
    while (out->size > 0 && out->data[out->size - 1] == ' ')
        out->data[--out->size] = '\0';
}

/* ="0012" and '0012 are how people keep a spreadsheet from making a number of a text. */
static const char *unwrapped(struct buffer *cell)
{
    const char *text = buffer_string(cell);
    if (cell->size >= 3 && strncmp(text, "=\"", 2) == 0 && strchr(text + 2, '"') == text + cell->size - 1) {
        cell->data[--cell->size] = '\0';
        return text + 2;
    }
    return text + (text[0] == '\'' && text[1] && strchr("0123456789+-=@", text[1]));
}

static void take_cell(void *bytes, size_t size, void *context)
{
    struct row_reader *reader = context;
    struct sheet_row *row = &reader->row;
    const size_t column = row->width++;
    reader->is_between_cells = true;
    buffer_clear(&reader->tidy);
    append_visible(&reader->tidy, size > 0 ? bytes : "");
    const char *text = unwrapped(&reader->tidy);
    if (!*text)
        return;
    if (column >= SHEET_MAX_COLUMNS) {
        error_set(reader->error, STATUS_INVALID,
                  "row %u, column %s: a sheet has at most %d columns; delete some", row->number,
                  column_letters(column).text, SHEET_MAX_COLUMNS);
        return;
    }
    if (strlen(text) > SHEET_MAX_CELL) {
        error_set(reader->error, STATUS_INVALID, "row %u, column %s: a cell has at most %d bytes; shorten it",
                  row->number, column_letters(column).text, SHEET_MAX_CELL);
        return;
    }
    while (row->count < column)
        reader->cells[row->count++] = "";
    reader->cells[row->count++] = arena_string(&reader->table->arena, text);
}

static void take_row(int terminator, void *context)
{
    (void)terminator;
    struct row_reader *reader = context;
    struct cell_grid *table = reader->table;
    struct sheet_row row = reader->row;
    reader->row = (struct sheet_row){.number = row.number + 1};
    reader->is_between_cells = true;
    if (row.count == 0)
        return;
    if (table->count == reader->capacity) {
        reader->capacity = 2 * reader->capacity + 64;
        table->rows = memory_resize(table->rows, reader->capacity, sizeof *table->rows);
    }
    row.cells = arena_zeroed(&table->arena, row.count, sizeof *row.cells);
    memcpy(row.cells, reader->cells, row.count * sizeof *row.cells);
    table->rows[table->count++] = row;
}

/* A quote within a bare cell, as in ТСЖ "Лесная", is text. A cell that begins with one is read strictly,
 * since it would otherwise swallow the rows after it when its closing quote is missing. */
static bool feed(struct csv_parser *parser, struct row_reader *reader, const char *piece, size_t size)
{
    const unsigned char options = CSV_REPALL_NL | CSV_APPEND_NULL;
    if (reader->is_between_cells)
        csv_set_opts(parser,
                     piece[strspn(piece, " ")] == '"' ? options | CSV_STRICT | CSV_STRICT_FINI : options);
    reader->is_between_cells = false;
    return csv_parse(parser, piece, size, take_cell, take_row, reader) == size;
}

bool sheet_split(const char *text, char separator, size_t most_rows, struct cell_grid *table,
                 struct error *error)
{
    struct row_reader reader = {.table = table, .error = error, .row.number = 1, .is_between_cells = true};
    struct csv_parser parser;
    if (csv_init(&parser, 0) != 0)
        abort();
    csv_set_delim(&parser, (unsigned char)separator);
    csv_set_blk_size(&parser, SHEET_MAX_CELL * 16);
    error->status = STATUS_OK;
    const char ends[] = {separator, '\n', '\0'};
    bool is_sound = true;
    while (*text && is_sound && error->status == STATUS_OK && table->count < most_rows) {
        size_t size = strcspn(text, ends);
        size += text[size] != '\0';
        is_sound = feed(&parser, &reader, text, size);
        text += size;
    }
    if (!is_sound || (!*text && csv_fini(&parser, take_cell, take_row, &reader) != 0))
        error_set(error, STATUS_INVALID,
                  "row %u, column %s: the cell begins with a quote, but does not end with one; put the whole "
                  "cell in quotes and double those within it, or save the sheet from a spreadsheet",
                  reader.row.number, column_letters(reader.row.width).text);
    csv_free(&parser);
    buffer_free(&reader.tidy);
    return error->status == STATUS_OK;
}

void cell_grid_free(struct cell_grid *table)
{
    free(table->rows);
    arena_free(&table->arena);
    *table = (struct cell_grid){0};
}
