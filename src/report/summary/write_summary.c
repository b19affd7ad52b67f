/* A summary in each format; here as JSON, and as HTML that prints across A4. */
#include "summary_sheet.h"

#include "../statement/findings.h"
#include "../statement/workbook.h"

#include "heat2mqtt/util/html.h"
#include "heat2mqtt/util/json.h"

static const char *const state_names[SUMMARY_STATES] = {"no_statement", "no_data", "incomplete",
                                                        "has_findings", "complete"};

static const char style[] =
    "@page{size:A4 landscape;margin:10mm}"
    "body{background:#fff;color:#000;font:8pt/1.25 Arial,'Liberation Sans',sans-serif;margin:0}"
    "@media screen{body{font-size:10pt;margin:1em}div{overflow-x:auto}}"
    "h1{font-size:1.4em}h2{font-size:1em;margin:.9em 0 .25em}"
    "dl{display:grid;gap:.15em .8em;grid-template-columns:auto 1fr}dt{color:#444}"
    "dd{margin:0;overflow-wrap:anywhere}"
    "table{border-collapse:collapse;font-variant-numeric:tabular-nums}tr{break-inside:avoid}"
    "th,td{border:.5pt solid #777;padding:.12em .35em}th{background:#eee}"
    "td{text-align:right;white-space:nowrap}td.text{text-align:left;white-space:normal}"
    ".no_statement,.no_data,.incomplete{background:#fde7e7;font-style:italic}.has_findings{background:#"
    "fff6d6}"
    "p{font-style:italic}";

static void write_moment(struct buffer *out, const char *key, const struct zone *zone, int64_t utc)
{
    if (utc == TIME_UNKNOWN)
        json_null(out, key);
    else
        json_time(out, key, zone, utc);
}

static void write_json_row(struct buffer *out, const struct summary_row *row)
{
    char month[TIME_TEXT_SIZE];
    json_open(out, NULL);
    json_string(out, "device", row->device->id);
    json_string(out, "system", row->system);
    json_string(out, "name", row->device->name);
    json_string(out, "group", row->device->group);
    json_string(out, "month", summary_month_text(row->month, month));
    write_moment(out, "start", row->zone, row->span.start);
    write_moment(out, "end", row->zone, row->span.end);
    json_bool(out, "complete", row->state > SUMMARY_INCOMPLETE);
    json_string(out, "state", state_names[row->state]);
    if (row->revision > 0)
        json_integer(out, "revision", row->revision);
    json_string(out, "energy_unit", row->energy_unit);
    write_figures(&row->total, out);
    json_open_array(out, "findings");
    if (row->reason)
        json_string(out, NULL, state_names[row->state]);
    for (enum statement_finding finding = 0; finding < FINDINGS; finding++) {
        if (finding_is_first_of_type(row->findings, finding))
            json_string(out, NULL, finding_type(finding));
    }
    json_close_array(out);
    if (row->reason)
        json_string(out, "reason", row->reason);
    json_close(out);
}

static void write_json_total(struct buffer *out, const struct summary_total *total)
{
    char month[TIME_TEXT_SIZE];
    json_open(out, NULL);
    json_string(out, "month", summary_month_text(total->month, month));
    json_string(out, "energy_unit", total->energy_unit);
    json_integer(out, "systems", (int64_t)total->systems);
    json_bool(out, "complete", total->complete);
    for (size_t i = 0; i < COUNT_OF(total->amounts); i++)
        json_number(out, quantity_names[i], total->amounts[i]);
    json_close(out);
}

static void write_as_json(const struct summary *summary, struct buffer *out)
{
    json_open(out, NULL);
    json_string(out, "group", summary->request.group);
    json_string(out, "system", summary->request.each.system);
    json_integer(out, "left_out", (int64_t)summary->left_out);
    json_open(out, "counts");
    for (size_t i = SUMMARY_STATES; i-- > 0;)
        json_integer(out, state_names[i], (int64_t)summary->counts[i]);
    json_close(out);
    json_open_array(out, "totals");
    for (size_t i = 0; i < summary->total_count; i++)
        write_json_total(out, &summary->totals[i]);
    json_close_array(out);
    json_open_array(out, "rows");
    for (size_t i = 0; i < summary->count; i++)
        write_json_row(out, &summary->rows[i]);
    json_close_array(out);
    json_close(out);
}

static void write_html_table(struct buffer *out, const struct summary_sheet *laid, size_t index)
{
    const struct sheet *sheet = &laid->sheet;
    const struct sheet_table *table = &sheet->tables[index];
    if (table->title)
        html(out, "<h2>$s</h2>", table->title);
    html(out, "<div><table id=\"$s\"><thead><tr>", index == TABLE_SYSTEMS ? "rows" : "totals");
    for (size_t i = 0; i < table->column_count; i++)
        html(out, "<th>$s</th>", table->columns[i].title);
    html(out, "</tr></thead>\n");
    for (size_t line = 0; line < table->row_count; line++) {
        const enum summary_state state = index == TABLE_SYSTEMS ? summary_row_at(laid, line)->state
                                         : laid->summary->totals[line].complete ? SUMMARY_SOUND
                                                                                : SUMMARY_INCOMPLETE;
        html(out, "<tr class=\"$s\">", state_names[state]);
        for (size_t i = 0; i < table->column_count; i++) {
            struct sheet_cell cell = sheet->cell(sheet, table, line, i);
            html(out, table->columns[i].shows < SHOWS_LABEL ? "<td>$s</td>" : "<td class=\"text\">$s</td>",
                 cell_print(sheet, &cell));
        }
        html(out, "</tr>\n");
    }
    html(out, table->note ? "</table></div><p>$s</p>\n" : "</table></div>\n", table->note);
}

static void write_as_html(const struct summary_sheet *laid, struct buffer *out)
{
    const struct sheet *sheet = &laid->sheet;
    html(out,
         "<!DOCTYPE html>\n<html lang=\"$s\"><head><meta charset=\"utf-8\">"
         "<meta name=\"viewport\" content=\"width=device-width,initial-scale=1\"><title>$s</title>\n",
         language_names[sheet->language], sheet->title);
    buffer_format(out, "<style>%s%s</style></head><body>\n", style, way_back_style);
    write_way_back(laid->summary->request.each.back_url, sheet->language, out);
    html(out, "<h1>$s</h1>\n<dl>", sheet->title);
    for (size_t i = 0; i < sheet->head_count; i++)
        html(out, "<dt>$s</dt><dd>$s</dd>\n", sheet->head[i].label, sheet->head[i].text);
    html(out, "</dl>\n");
    write_html_table(out, laid, TABLE_SYSTEMS);
    write_html_table(out, laid, TABLE_TOTALS);
    html(out, "</body></html>\n");
}

static enum status write_as_xlsx(const struct sheet *sheet, const char *scratch_dir, struct buffer *out,
                                 struct error *error)
{
    struct workbook *book = workbook_begin(scratch_dir, error);
    if (!book)
        return error->status;
    workbook_reserve_summary(book, sheet->language);
    workbook_put_summary(book, sheet, NULL);
    const enum status status = workbook_end(book, out, error);
    workbook_free(book);
    return status;
}

enum status summary_write(const struct summary *summary, enum statement_format format,
                          const char *scratch_dir, struct buffer *out, struct error *error)
{
    if (format == STATEMENT_JSON) {
        write_as_json(summary, out);
        return STATUS_OK;
    }
    struct summary_sheet laid;
    enum status status = STATUS_OK;
    summary_lay_out(&laid, summary);
    if (format == STATEMENT_TEXT)
        write_text(&laid.sheet, out);
    else if (format == STATEMENT_HTML)
        write_as_html(&laid, out);
    else if (format == STATEMENT_XLSX)
        status = write_as_xlsx(&laid.sheet, scratch_dir, out, error);
    else
        write_csv(&laid.sheet, format == STATEMENT_CSV_SEMICOLON, out);
    arena_free(&laid.sheet.arena);
    return status;
}
