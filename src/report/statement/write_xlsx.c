/* A sheet as an XLSX workbook with real dates and numbers. */
#include "sheet.h"

#include <xlsxwriter.h>

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DAYS_FROM_1900_TO_1970 25569
#define PAPER_A4 9
#define ONE_PAGE_ROWS 32
#define LABEL_WIDTH 26
#define NUMBER_WIDTH 12.5

enum style { STYLE_PLAIN, STYLE_TOTAL, STYLES };

struct book {
    const struct sheet *sheet;
    lxw_workbook *workbook;
    lxw_worksheet *page;
    lxw_row_t row;
    lxw_format *numbers[STYLES][SHEET_MAX_DECIMALS + 1], *texts[STYLES];
    lxw_format *date, *date_time, *heading, *titles, *underlined;
};

static lxw_format *boxed_format(const struct book *book, enum style style, const char *pattern)
{
    lxw_format *format = workbook_add_format(book->workbook);
    format_set_border(format, LXW_BORDER_THIN);
    if (style == STYLE_TOTAL)
        format_set_bold(format);
    if (pattern)
        format_set_num_format(format, pattern);
    return format;
}

static void make_formats(struct book *book)
{
    static const char *const patterns[SHEET_MAX_DECIMALS + 1] = {"0",      "0.0",     "0.00",    "0.000",
                                                                 "0.0000", "0.00000", "0.000000"};
    const struct statement *statement = book->sheet->statement;
    for (enum style style = 0; style < STYLES; style++) {
        book->texts[style] = boxed_format(book, style, NULL);
        for (size_t i = 0; i <= SHEET_MAX_DECIMALS; i++)
            book->numbers[style][i] = boxed_format(book, style, patterns[i]);
    }
    book->date = boxed_format(book, STYLE_PLAIN, say(statement, "yyyy\\-mm\\-dd", "dd\\.mm\\.yyyy"));
    book->date_time =
        boxed_format(book, STYLE_PLAIN, say(statement, "yyyy\\-mm\\-dd hh:mm", "dd\\.mm\\.yyyy hh:mm"));
    format_set_align(book->date, LXW_ALIGN_LEFT);
    format_set_align(book->date_time, LXW_ALIGN_LEFT);
    book->titles = boxed_format(book, STYLE_TOTAL, NULL);
    format_set_align(book->titles, LXW_ALIGN_CENTER);
    format_set_bg_color(book->titles, 0xEEEEEE);
    book->heading = workbook_add_format(book->workbook);
    format_set_bold(book->heading);
    book->underlined = workbook_add_format(book->workbook);
    format_set_bottom(book->underlined, LXW_BORDER_THIN);
}

/* Text always goes in as a string, so it is never taken for a formula or a link. */
static void write_cell(const struct book *book, lxw_col_t column, const struct sheet_cell *cell,
                       enum style style)
{
    if (cell->kind == CELL_NUMBER)
        worksheet_write_number(book->page, book->row, column, cell->number,
                               book->numbers[style][cell->decimals]);
    else if (cell->kind == CELL_DATE || cell->kind == CELL_DATE_TIME)
        worksheet_write_number(book->page, book->row, column,
                               (double)cell->wall / SECONDS_PER_DAY + DAYS_FROM_1900_TO_1970,
                               cell->kind == CELL_DATE ? book->date : book->date_time);
    else
        worksheet_write_string(book->page, book->row, column, cell->text, book->texts[style]);
}

static void write_table(struct book *book, const struct sheet_table *table)
{
    book->row++;
    if (table->title)
        worksheet_write_string(book->page, book->row++, 0, table->title, book->heading);
    if (table->row_count > ONE_PAGE_ROWS)
        worksheet_repeat_rows(book->page, book->row, book->row);
    for (size_t i = 0; i < table->column_count; i++)
        worksheet_write_string(book->page, book->row, (lxw_col_t)i, table->columns[i].title, book->titles);
    book->row++;
    for (size_t row = 0; row < table->row_count; row++, book->row++) {
        const enum style style =
            table->ends_in_total && row + 1 == table->row_count ? STYLE_TOTAL : STYLE_PLAIN;
        for (size_t i = 0; i < table->column_count; i++) {
            const struct sheet_cell cell = sheet_cell(book->sheet, table, row, i);
            write_cell(book, (lxw_col_t)i, &cell, style);
        }
    }
    if (table->note)
        worksheet_write_string(book->page, book->row++, 0, table->note, NULL);
}

/* XML cannot hold U+FFFE or U+FFFF. A workbook writes them as _xFFFE_, so text of that shape is escaped too.
 */
static void write_users_text(const struct book *book, lxw_col_t column, const char *text)
{
    struct buffer escaped = {0};
    for (; *text; text++) {
        if (strncmp(text, "\xEF\xBF\xBE", 3) == 0 || strncmp(text, "\xEF\xBF\xBF", 3) == 0) {
            text += 2;
            buffer_text(&escaped, *text == '\xBE' ? "_xFFFE_" : "_xFFFF_");
        } else if (strncmp(text, "_x", 2) == 0 && strspn(text + 2, "0123456789ABCDEFabcdef") == 4 &&
                   text[6] == '_') {
            buffer_text(&escaped, "_x005F_");
        } else {
            buffer_char(&escaped, *text);
        }
    }
    worksheet_write_string(book->page, book->row, column, buffer_string(&escaped), NULL);
    buffer_free(&escaped);
}

static void write_lines(struct book *book, const struct sheet_line *lines, size_t count)
{
    for (size_t i = 0; i < count; i++, book->row++) {
        worksheet_write_string(book->page, book->row, 0, lines[i].label, NULL);
        write_users_text(book, 1, lines[i].text);
    }
}

static void write_signatures(struct book *book)
{
    for (size_t i = 0; i < COUNT_OF(book->sheet->signatures); i++, book->row++) {
        worksheet_write_string(book->page, ++book->row, 0, book->sheet->signatures[i].label, NULL);
        worksheet_write_blank(book->page, book->row, 1, book->underlined);
        worksheet_write_blank(book->page, book->row, 2, book->underlined);
        write_users_text(book, 3, book->sheet->signatures[i].text);
    }
}

static void write_page(struct book *book)
{
    const struct sheet *sheet = book->sheet;
    worksheet_set_paper(book->page, PAPER_A4);
    worksheet_fit_to_pages(book->page, 1, sheet->tables[TABLE_ROWS].row_count <= ONE_PAGE_ROWS);
    worksheet_set_column(book->page, 0, 0, LABEL_WIDTH, NULL);
    worksheet_set_column(book->page, 1, SHEET_MAX_COLUMNS, NUMBER_WIDTH, NULL);
    make_formats(book);
    worksheet_write_string(book->page, book->row++, 0, sheet->title, book->heading);
    write_lines(book, sheet->head, sheet->head_count);
    for (size_t i = 0; i < TABLES; i++) {
        if (sheet->tables[i].row_count > 0)
            write_table(book, &sheet->tables[i]);
    }
    worksheet_write_string(book->page, ++book->row, 0, sheet->findings_title, book->heading);
    book->row++;
    write_lines(book, sheet->findings, sheet->finding_count);
    write_signatures(book);
}

static lxw_error write_book(const struct sheet *sheet, const char *path, char *scratch_dir)
{
    lxw_workbook_options options = {.constant_memory = LXW_TRUE, .tmpdir = scratch_dir};
    struct book book = {.sheet = sheet, .workbook = workbook_new_opt(path, &options)};
    if (!book.workbook)
        return LXW_ERROR_MEMORY_MALLOC_FAILED;
    book.page = workbook_add_worksheet(book.workbook, say(sheet->statement, "Statement", "Ведомость"));
    if (!book.page) {
        lxw_workbook_free(book.workbook);
        return LXW_ERROR_CREATING_TMPFILE;
    }
    write_page(&book);
    return workbook_close(book.workbook);
}

static bool read_whole(int file, struct buffer *out)
{
    char block[16384];
    ssize_t size = 0;
    while ((size = read(file, block, sizeof block)) > 0)
        buffer_append(out, block, (size_t)size);
    return size == 0;
}

/* Debian 12's libxlsxwriter can only write to a named file. */
enum status write_xlsx(const struct sheet *sheet, const char *scratch_dir, struct buffer *out,
                       struct error *error)
{
    struct arena arena = {0};
    char *folder = arena_string(&arena, scratch_dir ? scratch_dir : "/tmp");
    char *path = arena_format(&arena, "%s/.heat2mqtt-xlsx-XXXXXX", folder);
    const int file = mkostemp(path, O_CLOEXEC);
    const char *cause = file < 0 ? strerror(errno) : NULL;
    if (file >= 0) {
        const lxw_error outcome = write_book(sheet, path, folder);
        cause = outcome != LXW_NO_ERROR  ? lxw_strerror(outcome)
                : !read_whole(file, out) ? strerror(errno)
                                         : NULL;
        unlink(path);
        close(file);
    }
    if (cause)
        error_set(error, STATUS_FAILED, "cannot make the workbook in %s: %s", folder, cause);
    arena_free(&arena);
    return cause ? STATUS_FAILED : STATUS_OK;
}
