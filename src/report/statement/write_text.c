/* A sheet as aligned text, for a terminal. */
#include "sheet.h"

#include <string.h>

#define SIGNATURE_LINE "____________________"

static size_t characters(const char *text)
{
    size_t count = 0;
    for (; *text; text++)
        count += ((uint8_t)*text & 0xC0) != 0x80;
    return count;
}

/* A meter's or a user's control characters must not reach the terminal. */
static void append_padded(struct buffer *out, const char *text, size_t width, bool to_right)
{
    const int padding = width > characters(text) ? (int)(width - characters(text)) : 0;
    buffer_format(out, "%*s", to_right ? padding : 0, "");
    for (; *text; text++)
        buffer_append(out, (uint8_t)*text < ' ' || *text == 0x7F ? "?" : text, 1);
    buffer_format(out, "%*s", to_right ? 0 : padding, "");
}

static void end_line(struct buffer *out)
{
    while (out->size > 0 && out->data[out->size - 1] == ' ')
        out->size--;
    buffer_char(out, '\n');
}

static void write_lines(struct buffer *out, const struct sheet_line *lines, size_t count)
{
    size_t width = 0;
    for (size_t i = 0; i < count; i++)
        width = characters(lines[i].label) > width ? characters(lines[i].label) : width;
    for (size_t i = 0; i < count; i++) {
        append_padded(out, lines[i].label, width ? width + 2 : 0, false);
        append_padded(out, lines[i].text, 0, false);
        end_line(out);
    }
}

/* Row 0 is the titles. */
static const char *text_at(const struct sheet *sheet, const struct sheet_table *table, size_t row,
                           size_t column, struct sheet_cell *cell)
{
    if (row == 0)
        return table->columns[column].title;
    *cell = sheet->cell(sheet, table, row - 1, column);
    return cell_print(sheet, cell);
}

size_t column_characters(const struct sheet *sheet, const struct sheet_table *table, size_t column)
{
    size_t widest = 0;
    struct sheet_cell cell;
    for (size_t row = 0; row <= table->row_count; row++) {
        const size_t width = characters(text_at(sheet, table, row, column, &cell));
        widest = width > widest ? width : widest;
    }
    return widest;
}

static void write_table(struct buffer *out, const struct sheet *sheet, const struct sheet_table *table)
{
    size_t widths[SHEET_MAX_COLUMNS] = {0};
    struct sheet_cell cell;
    for (size_t i = 0; i < table->column_count; i++)
        widths[i] = column_characters(sheet, table, i);
    buffer_format(out, "\n%s%s", table->title ? table->title : "", table->title ? "\n" : "");
    for (size_t row = 0; row <= table->row_count; row++) {
        for (size_t i = 0; i < table->column_count; i++) {
            append_padded(out, text_at(sheet, table, row, i, &cell), widths[i],
                          table->columns[i].shows < SHOWS_LABEL);
            buffer_text(out, "  ");
        }
        end_line(out);
    }
    if (table->note)
        buffer_format(out, "%s\n", table->note);
}

void write_text(const struct sheet *sheet, struct buffer *out)
{
    buffer_format(out, "%s\n\n", sheet->title);
    write_lines(out, sheet->head, sheet->head_count);
    for (size_t i = 0; i < TABLES; i++) {
        if (sheet->tables[i].row_count > 0)
            write_table(out, sheet, &sheet->tables[i]);
    }
    if (!sheet->statement)
        return;
    buffer_format(out, "\n%s\n", sheet->findings_title);
    write_lines(out, sheet->findings, sheet->finding_count);
    for (size_t i = 0; i < COUNT_OF(sheet->signatures); i++) {
        buffer_format(out, "\n%s  " SIGNATURE_LINE "  ", sheet->signatures[i].label);
        append_padded(out, sheet->signatures[i].text, 0, false);
        end_line(out);
    }
}
