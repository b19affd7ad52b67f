/* A sheet as CSV, with every line as wide as the widest table. */
#include "sheet.h"

#include "heat2mqtt/export/csv.h"
#include "heat2mqtt/util/number.h"

#include <math.h>
#include <string.h>

struct csv {
    const struct sheet *sheet;
    struct buffer *out;
    char separator;
    size_t width, filled;
};

static void add_text(struct csv *csv, const char *text)
{
    csv_text(csv->out, text, csv->separator);
    csv->filled++;
}

static void end_row(struct csv *csv)
{
    while (csv->filled < csv->width)
        add_text(csv, "");
    csv->out->size--; /* the last separator */
    buffer_text(csv->out, "\r\n");
    csv->filled = 0;
}

static void add_line(struct csv *csv, const char *first, const char *second)
{
    add_text(csv, first);
    add_text(csv, second);
    end_row(csv);
}

/* Numbers keep more digits than the printed page, so that a spreadsheet's sum agrees with the total. */
static void add_cell(struct csv *csv, struct sheet_cell cell)
{
    if (cell.kind != CELL_NUMBER) {
        add_text(csv, cell_print(csv->sheet, &cell));
        return;
    }
    char text[NUMBER_TEXT_SIZE];
    const double steps = cell.decimals > 4 ? 1e9 : 1e6;
    number_format(round(cell.number * steps) / steps + 0.0, text);
    csv_number(csv->out, text, csv->separator);
    csv->filled++;
}

static void write_table(struct csv *csv, const struct sheet_table *table)
{
    end_row(csv);
    if (table->title)
        add_line(csv, table->title, "");
    for (size_t i = 0; i < table->column_count; i++)
        add_text(csv, table->columns[i].title);
    end_row(csv);
    for (size_t row = 0; row < table->row_count; row++) {
        for (size_t i = 0; i < table->column_count; i++)
            add_cell(csv, csv->sheet->cell(csv->sheet, table, row, i));
        end_row(csv);
    }
    if (table->note)
        add_line(csv, table->note, "");
}

void write_csv(const struct sheet *sheet, bool semicolon, struct buffer *out)
{
    struct csv csv = {.sheet = sheet, .out = out, .separator = semicolon ? ';' : ','};
    for (size_t i = 0; i < TABLES; i++)
        csv.width = sheet->tables[i].column_count > csv.width ? sheet->tables[i].column_count : csv.width;
    buffer_text(out, CSV_BOM);
    add_line(&csv, sheet->title, "");
    for (size_t i = 0; i < sheet->head_count; i++)
        add_line(&csv, sheet->head[i].label, sheet->head[i].text);
    for (size_t i = 0; i < TABLES; i++) {
        if (sheet->tables[i].row_count > 0)
            write_table(&csv, &sheet->tables[i]);
    }
    if (!sheet->statement)
        return;
    end_row(&csv);
    add_line(&csv, sheet->findings_title, "");
    for (size_t i = 0; i < sheet->finding_count; i++)
        add_line(&csv, sheet->findings[i].label, sheet->findings[i].text);
    end_row(&csv);
    for (size_t i = 0; i < COUNT_OF(sheet->signatures); i++)
        add_line(&csv, sheet->signatures[i].label, sheet->signatures[i].text);
}
