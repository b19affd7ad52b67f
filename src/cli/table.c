/* Lays out a table of text. */
#include "table.h"

#include <stdint.h>
#include <stdio.h>
#include <string.h>

#define MAX_ALIGNED_WIDTH 48 /* a longer cell shifts its own row only */
#define COLUMN_GAP 2

void text_table_add(struct text_table *table, const char *text)
{
    for (const char *at = text ? text : ""; *at; at++)
        buffer_append(&table->cells, (uint8_t)*at < ' ' || *at == 0x7F ? "?" : at, 1);
    buffer_append(&table->cells, "", 1);
    table->count++;
}

static size_t characters(const char *text)
{
    size_t count = 0;
    for (; *text; text++)
        count += ((uint8_t)*text & 0xC0) != 0x80;
    return count;
}

static const char *next_cell(const char *cell)
{
    return cell + strlen(cell) + 1;
}

/* 0 for a column to leave out. */
static void measure(const struct text_table *table, size_t *widths)
{
    bool used[TEXT_TABLE_MAX_COLUMNS] = {false};
    const char *cell = table->cells.data;
    for (size_t i = 0; i < table->count; i++, cell = next_cell(cell)) {
        const size_t column = i % table->columns, width = characters(cell);
        used[column] = used[column] || (i >= table->columns && width > 0);
        if (width > widths[column] && width <= MAX_ALIGNED_WIDTH)
            widths[column] = width;
    }
    for (size_t column = 0; column < table->columns; column++)
        widths[column] *= used[column];
}

static const char *print_aligned_row(const char *cell, const size_t *widths, size_t columns)
{
    size_t gap = 0;
    for (size_t column = 0; column < columns; column++, cell = next_cell(cell)) {
        if (widths[column] == 0)
            continue;
        const size_t width = characters(cell);
        if (width > 0) {
            printf("%*s%s", (int)gap, "", cell);
            gap = 0;
        }
        gap += COLUMN_GAP + (width < widths[column] ? widths[column] - width : 0);
    }
    putchar('\n');
    return cell;
}

static const char *print_markdown_row(const char *cell, const size_t *widths, size_t columns)
{
    for (size_t column = 0; column < columns; column++, cell = next_cell(cell)) {
        if (widths[column] == 0)
            continue;
        fputs("| ", stdout);
        for (const char *at = cell; *at; at++)
            printf("%s%c", *at == '|' ? "\\" : "", *at);
        fputs(*cell ? " " : "", stdout);
    }
    puts("|");
    return cell;
}

void text_table_finish(struct text_table *table, bool markdown)
{
    size_t widths[TEXT_TABLE_MAX_COLUMNS] = {0};
    measure(table, widths);
    const size_t rows = table->count / table->columns;
    const char *cell = table->cells.data;
    for (size_t row = 0; rows > 1 && row < rows; row++) {
        cell = (markdown ? print_markdown_row : print_aligned_row)(cell, widths, table->columns);
        if (!markdown || row > 0)
            continue;
        for (size_t column = 0; column < table->columns; column++)
            fputs(widths[column] > 0 ? "|---" : "", stdout);
        puts("|");
    }
    buffer_free(&table->cells);
    table->count = 0;
}
