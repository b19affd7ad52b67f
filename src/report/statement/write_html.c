/* A sheet as one HTML file that prints a month on one A4 page. */
#include "sheet.h"

#include "heat2mqtt/util/html.h"

#include <string.h>

/* Lines of small print that an A4 page holds, and the characters in one of the head's two columns. */
#define PAGE_LINES 72.0
#define HEAD_WIDTH 44
#define LONG_TITLE 0.8 /* «Водоразбор» is so much wider than a usual column */
#define SMALLEST_SCALE 0.5

static const char style[] =
    "@page{size:A4;margin:10mm 10mm 10mm 16mm}"
    "*{box-sizing:border-box;margin:0}"
    "body{background:#fff;color:#000;font-family:Arial,'Liberation Sans',sans-serif;line-height:1.25}"
    "@media screen{body{margin:8mm auto;max-width:194mm;min-width:170mm;padding:0 5mm}}"
    "h1{font-size:1.4em;margin-bottom:.7em;text-align:center}"
    "h2{font-size:1em;margin:.9em 0 .25em}"
    "dl{display:grid;gap:.15em .8em;grid-template-columns:auto 1fr auto 1fr;margin-bottom:.8em}"
    "dt{color:#444}dd,li,footer{overflow-wrap:anywhere}"
    "table{border-collapse:collapse;font-variant-numeric:tabular-nums}"
    "#rows{width:100%}"
    "th,td{border:.5pt solid #777;padding:.12em .35em;text-align:right;white-space:nowrap}"
    "th{background:#eee;text-align:center}th small{display:block;font-size:1em;font-weight:normal}"
    "td.text{text-align:left}tr{break-inside:avoid}.total td{background:#eee;font-weight:bold}"
    "p{font-style:italic;margin-top:.25em}"
    "ul{list-style:none;padding:0}li b{display:inline-block;width:1.4em}"
    "footer{break-inside:avoid;display:grid;gap:2em;grid-template-columns:1fr 1fr;margin-top:1.4em}"
    "footer span{border-bottom:.5pt solid;display:block;min-height:2.6em;padding-top:1.3em;text-align:right}";

const char way_back_style[] =
    "nav a{color:#1c63b8;display:inline-block;font-size:15px;padding:13px 13px 13px 0;text-decoration:none}"
    "@media print{nav{display:none}}";

/* On a phone the type keeps a size that can be read, and a wide table scrolls beside its first column. */
static const char screen_style[] =
    "@media screen and (max-width:760px){"
    "body,section{font-size:14px!important}body{margin:0 0 12px;min-width:0;padding:0 12px}"
    "dl{grid-template-columns:fit-content(45%) 1fr}footer{grid-template-columns:1fr}"
    "table{border-collapse:separate;border-spacing:0;display:block;overflow-x:auto}"
    "th,td{border-width:0 1px 1px 0;padding:.3em .5em}"
    "tr>:first-child{left:0;max-width:45vw;overflow:hidden;position:sticky;text-overflow:ellipsis}"
    "td{background:#fff}}";

static const char style_of_many[] =
    ".rows{width:100%}section{font-size:8.5pt}section+section{break-before:page;page-break-before:always}"
    "@media screen{section+section{border-top:1px dashed #777;margin-top:3em;padding-top:3em}}";

static size_t wrapped_lines(const struct sheet_line *lines, size_t count, size_t width)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++) {
        size_t characters = 0;
        for (const char *at = lines[i].text; *at; at++)
            characters += ((uint8_t)*at & 0xC0) != 0x80;
        total += 1 + characters / width;
    }
    return total;
}

/* In usual columns, which have room for four decimals. */
static double table_width(const struct sheet_table *table)
{
    double width = (double)table->column_count;
    for (size_t i = 0; i < table->column_count; i++) {
        const struct column *column = &table->columns[i];
        const bool is_drawn = column->shows == SHOWS_DRAWN_MASS || column->shows == SHOWS_DRAWN_VOLUME;
        width += (column->decimals > 4 ? (column->decimals - 4) / 6.0 : 0) + (is_drawn ? LONG_TITLE : 0);
    }
    return width;
}

/* The type shrinks when long texts, many findings or many columns would spill over the page. */
static double type_size(const struct sheet *sheet)
{
    const struct sheet_table *rows = &sheet->tables[TABLE_ROWS];
    const double table_lines = 1.35 * (double)(rows->row_count <= 32 ? rows->row_count : 0);
    const double lines = 25 + table_lines +
                         (double)wrapped_lines(sheet->head, sheet->head_count, HEAD_WIDTH) * 0.7 +
                         (double)wrapped_lines(sheet->findings, sheet->finding_count, 115);
    const double by_height = PAGE_LINES / lines;
    const double by_width = (sheet->statement->request.hourly ? 13.0 : 14.0) / table_width(rows);
    const double scale = by_height < by_width ? by_height : by_width;
    return 8.5 * (scale > 1 ? 1 : scale < SMALLEST_SCALE ? SMALLEST_SCALE : scale);
}

static void write_titles(struct buffer *out, const struct sheet_table *table)
{
    html(out, "<thead><tr>");
    for (size_t i = 0; i < table->column_count; i++) {
        const char *title = table->columns[i].title;
        const size_t length = strcspn(title, ",");
        buffer_format(out, "<th>%.*s", (int)length, title);
        html(out, title[length] ? "<small>$s</small></th>" : "</th>",
             title[length] ? title + length + 1 : "");
    }
    html(out, "</tr></thead>\n");
}

/* `attribute` names the table: an id, or a class where a file has many sheets. */
static void write_table(struct buffer *out, const struct sheet *sheet, const struct sheet_table *table,
                        const char *attribute)
{
    static const char *const ids[TABLES] = {"rows", "counters", "times"};
    if (table->title)
        html(out, "<h2>$s</h2>", table->title);
    html(out, "<table $s=\"$s\">", attribute, ids[table->kind]);
    write_titles(out, table);
    for (size_t row = 0; row < table->row_count; row++) {
        html(out, table->ends_in_total && row + 1 == table->row_count ? "<tr class=\"total\">" : "<tr>");
        for (size_t i = 0; i < table->column_count; i++) {
            struct sheet_cell cell = sheet->cell(sheet, table, row, i);
            html(out, table->columns[i].shows < SHOWS_LABEL ? "<td>$s</td>" : "<td class=\"text\">$s</td>",
                 cell_print(sheet, &cell));
        }
        html(out, "</tr>\n");
    }
    html(out, "</table>\n");
    if (table->note)
        html(out, "<p>$s</p>\n", table->note);
}

static void write_body(struct buffer *out, const struct sheet *sheet, const char *attribute)
{
    html(out, "<h1>$s</h1>\n<dl>", sheet->title);
    for (size_t i = 0; i < sheet->head_count; i++)
        html(out, "<dt>$s</dt><dd>$s</dd>\n", sheet->head[i].label, sheet->head[i].text);
    html(out, "</dl>\n");
    for (size_t i = 0; i < TABLES; i++) {
        if (sheet->tables[i].row_count > 0)
            write_table(out, sheet, &sheet->tables[i], attribute);
    }
    html(out, "<h2>$s</h2><ul>\n", sheet->findings_title);
    for (const struct sheet_line *line = sheet->findings; line < sheet->findings + sheet->finding_count;
         line++)
        html(out, *line->label ? "<li><b>$s</b> $s</li>\n" : "<li>$s$s</li>\n", line->label, line->text);
    html(out, "</ul>\n<footer>");
    for (size_t i = 0; i < COUNT_OF(sheet->signatures); i++)
        html(out, "<div>$s <span>$s</span></div>", sheet->signatures[i].label, sheet->signatures[i].text);
    html(out, "</footer>");
}

static void write_head(const char *title, enum language language, struct buffer *out)
{
    html(out,
         "<!DOCTYPE html>\n<html lang=\"$s\"><head><meta charset=\"utf-8\">"
         "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\"><title>$s",
         language_names[language], title);
}

void write_way_back(const char *url, enum language language, struct buffer *out)
{
    if (url)
        html(out, "<nav><a href=\"$s\">‹ $s</a></nav>\n", url, say_in(language, "Back", "Назад"));
}

void write_html(const struct sheet *sheet, struct buffer *out)
{
    const struct statement_request *request = &sheet->statement->request;
    write_head(sheet->title, request->language, out);
    html(out, " · $s</title>\n", request->device->name);
    buffer_format(out, "<style>%s%s%sbody{font-size:%.1fpt}</style></head><body>\n", style, screen_style,
                  way_back_style, type_size(sheet));
    write_way_back(request->back_url, request->language, out);
    write_body(out, sheet, "id");
    html(out, "</body></html>\n");
}

void write_html_opening(const char *title, enum language language, const char *back_url, struct buffer *out)
{
    write_head(title, language, out);
    buffer_format(out, "</title>\n<style>%s%s%s%s</style></head><body>\n", style, style_of_many, screen_style,
                  way_back_style);
    write_way_back(back_url, language, out);
}

void write_html_page(const struct sheet *sheet, struct buffer *out)
{
    buffer_format(out, "<section lang=\"%s\" style=\"font-size:%.1fpt\">\n", language_names[sheet->language],
                  type_size(sheet));
    write_body(out, sheet, "class");
    html(out, "</section>\n");
}
