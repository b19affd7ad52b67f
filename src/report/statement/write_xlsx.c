/* Sheets as an XLSX workbook with real dates and numbers. */
#include "workbook.h"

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
#define WIDEST_TEXT 60
#define LANGUAGES 2

enum style { STYLE_PLAIN, STYLE_TOTAL, STYLES };

struct workbook {
    char *folder, *path; /* Debian 12's libxlsxwriter can only write to a named file */
    int file;
    const char *failure;
    struct arena arena;
    lxw_workbook *workbook; /* NULL once it has been closed */
    lxw_worksheet *summary;
    const struct sheet *sheet; /* the one that is being written, and its place */
    lxw_worksheet *page;
    lxw_row_t row;
    lxw_format *numbers[STYLES][SHEET_MAX_DECIMALS + 1], *texts[STYLES];
    lxw_format *dates[LANGUAGES], *date_times[LANGUAGES], *heading, *titles, *underlined, *link;
};

static lxw_format *boxed_format(const struct workbook *book, enum style style, const char *pattern)
{
    lxw_format *format = workbook_add_format(book->workbook);
    format_set_border(format, LXW_BORDER_THIN);
    if (style == STYLE_TOTAL)
        format_set_bold(format);
    if (pattern)
        format_set_num_format(format, pattern);
    return format;
}

static void make_formats(struct workbook *book)
{
    static const char *const patterns[SHEET_MAX_DECIMALS + 1] = {"0",      "0.0",     "0.00",    "0.000",
                                                                 "0.0000", "0.00000", "0.000000"};
    for (enum style style = 0; style < STYLES; style++) {
        book->texts[style] = boxed_format(book, style, NULL);
        for (size_t i = 0; i <= SHEET_MAX_DECIMALS; i++)
            book->numbers[style][i] = boxed_format(book, style, patterns[i]);
    }
    for (enum language i = 0; i < LANGUAGES; i++) {
        book->dates[i] = boxed_format(book, STYLE_PLAIN, say_in(i, "yyyy\\-mm\\-dd", "dd\\.mm\\.yyyy"));
        book->date_times[i] =
            boxed_format(book, STYLE_PLAIN, say_in(i, "yyyy\\-mm\\-dd hh:mm", "dd\\.mm\\.yyyy hh:mm"));
        format_set_align(book->dates[i], LXW_ALIGN_LEFT);
        format_set_align(book->date_times[i], LXW_ALIGN_LEFT);
    }
    book->link = boxed_format(book, STYLE_PLAIN, NULL);
    format_set_underline(book->link, LXW_UNDERLINE_SINGLE);
    format_set_font_color(book->link, LXW_COLOR_BLUE);
    book->titles = boxed_format(book, STYLE_TOTAL, NULL);
    format_set_align(book->titles, LXW_ALIGN_CENTER);
    format_set_bg_color(book->titles, 0xEEEEEE);
    book->heading = workbook_add_format(book->workbook);
    format_set_bold(book->heading);
    book->underlined = workbook_add_format(book->workbook);
    format_set_bottom(book->underlined, LXW_BORDER_THIN);
}

/* XML cannot hold U+FFFE or U+FFFF. A workbook writes them as _xFFFE_, so text of that shape is escaped too.
 */
static void write_users_text(const struct workbook *book, lxw_col_t column, const char *text,
                             lxw_format *format)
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
    worksheet_write_string(book->page, book->row, column, buffer_string(&escaped), format);
    buffer_free(&escaped);
}

/* Text always goes in as a string, so it is never taken for a formula or a link. */
static void write_cell(const struct workbook *book, lxw_col_t column, const struct sheet_cell *cell,
                       enum style style)
{
    if (cell->kind == CELL_NUMBER)
        worksheet_write_number(book->page, book->row, column, cell->number,
                               book->numbers[style][cell->decimals]);
    else if (cell->kind == CELL_DATE || cell->kind == CELL_DATE_TIME)
        worksheet_write_number(
            book->page, book->row, column, (double)cell->wall / SECONDS_PER_DAY + DAYS_FROM_1900_TO_1970,
            (cell->kind == CELL_DATE ? book->dates : book->date_times)[book->sheet->language]);
    else
        write_users_text(book, column, cell->words ? cell->words : cell->text, book->texts[style]);
}

static void write_link(struct workbook *book, const char *name, const char *text)
{
    worksheet_write_url_opt(book->page, book->row, 0, arena_format(&book->arena, "internal:'%s'!A1", name),
                            book->link, text, NULL);
}

/* See workbook_put_summary for `links`. */
static void write_table(struct workbook *book, const struct sheet_table *table, const char *const *links)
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
            const struct sheet_cell cell = book->sheet->cell(book->sheet, table, row, i);
            if (i == 0 && links && links[row])
                write_link(book, links[row], cell.words);
            else
                write_cell(book, (lxw_col_t)i, &cell, style);
        }
    }
    if (table->note)
        worksheet_write_string(book->page, book->row++, 0, table->note, NULL);
}

static void write_lines(struct workbook *book, const struct sheet_line *lines, size_t count)
{
    for (size_t i = 0; i < count; i++, book->row++) {
        worksheet_write_string(book->page, book->row, 0, lines[i].label, NULL);
        write_users_text(book, 1, lines[i].text, NULL);
    }
}

static void write_signatures(struct workbook *book)
{
    for (size_t i = 0; i < COUNT_OF(book->sheet->signatures); i++, book->row++) {
        worksheet_write_string(book->page, ++book->row, 0, book->sheet->signatures[i].label, NULL);
        worksheet_write_blank(book->page, book->row, 1, book->underlined);
        worksheet_write_blank(book->page, book->row, 2, book->underlined);
        write_users_text(book, 3, book->sheet->signatures[i].text, NULL);
    }
}

/* NULL after a failure. */
static lxw_worksheet *add_page(struct workbook *book, const char *name)
{
    lxw_worksheet *page = book->failure ? NULL : workbook_add_worksheet(book->workbook, name);
    if (page)
        worksheet_set_paper(page, PAPER_A4);
    else if (!book->failure)
        book->failure = errno == EMFILE ? "each sheet takes an open file, and no more may be opened; make a "
                                          "workbook for each group, or raise `ulimit -n`"
                                        : lxw_strerror(LXW_ERROR_CREATING_TMPFILE);
    return page;
}

static void write_head(struct workbook *book, const struct sheet *sheet)
{
    book->sheet = sheet;
    book->row = 0;
    worksheet_write_string(book->page, book->row++, 0, sheet->title, book->heading);
    write_lines(book, sheet->head, sheet->head_count);
}

void workbook_put_statement(struct workbook *book, const struct sheet *sheet, const char *name)
{
    book->page = add_page(book, name);
    if (!book->page)
        return;
    worksheet_fit_to_pages(book->page, 1, sheet->tables[TABLE_ROWS].row_count <= ONE_PAGE_ROWS);
    worksheet_set_column(book->page, 0, 0, LABEL_WIDTH, NULL);
    worksheet_set_column(book->page, 1, SHEET_MAX_COLUMNS, NUMBER_WIDTH, NULL);
    write_head(book, sheet);
    for (size_t i = 0; i < TABLES; i++) {
        if (sheet->tables[i].row_count > 0)
            write_table(book, &sheet->tables[i], NULL);
    }
    worksheet_write_string(book->page, ++book->row, 0, sheet->findings_title, book->heading);
    book->row++;
    write_lines(book, sheet->findings, sheet->finding_count);
    write_signatures(book);
}

bool workbook_has(const struct workbook *book, const char *name)
{
    return workbook_get_worksheet_by_name(book->workbook, name) != NULL;
}

void workbook_reserve_summary(struct workbook *book, enum language language)
{
    book->summary = add_page(book, say_in(language, "Summary", "Сводка"));
}

/* The first column holds the head's labels too, and the totals stand under the first few. */
static double column_width(const struct sheet *sheet, size_t column)
{
    size_t widest = column == 0 ? LABEL_WIDTH * 2 / 3 : 0;
    for (const struct sheet_table *table = sheet->tables; table < sheet->tables + TABLES; table++) {
        const size_t width = column < table->column_count ? column_characters(sheet, table, column) : 0;
        widest = width > widest ? width : widest;
    }
    return (double)(widest < WIDEST_TEXT ? widest : WIDEST_TEXT) + 2;
}

void workbook_put_summary(struct workbook *book, const struct sheet *sheet, const char *const *links)
{
    const struct sheet_table *systems = sheet->tables;
    book->page = book->summary;
    if (book->failure)
        return;
    worksheet_set_landscape(book->page);
    worksheet_fit_to_pages(book->page, 1, 0);
    for (size_t i = 0; i < systems->column_count; i++)
        worksheet_set_column(book->page, (lxw_col_t)i, (lxw_col_t)i, column_width(sheet, i), NULL);
    write_head(book, sheet);
    const lxw_row_t titles = book->row + 1;
    worksheet_autofilter(book->page, titles, 0, titles + (lxw_row_t)systems->row_count,
                         (lxw_col_t)(systems->column_count - 1));
    write_table(book, systems, links);
    write_table(book, systems + 1, NULL);
}

static bool read_whole(int file, struct buffer *out)
{
    char block[16384];
    ssize_t size = 0;
    while ((size = read(file, block, sizeof block)) > 0)
        buffer_append(out, block, (size_t)size);
    return size == 0;
}

static enum status tell_failure(const struct workbook *book, struct error *error)
{
    return book->failure ? error_set(error, STATUS_FAILED, "cannot make the workbook in %s: %s", book->folder,
                                     book->failure)
                         : STATUS_OK;
}

struct workbook *workbook_begin(const char *scratch_dir, struct error *error)
{
    struct workbook *book = memory_zeroed(1, sizeof *book);
    book->folder = arena_string(&book->arena, scratch_dir ? scratch_dir : "/tmp");
    book->path = arena_format(&book->arena, "%s/.heat2mqtt-xlsx-XXXXXX", book->folder);
    book->file = mkostemp(book->path, O_CLOEXEC);
    lxw_workbook_options options = {.constant_memory = LXW_TRUE, .tmpdir = book->folder};
    book->workbook = book->file < 0 ? NULL : workbook_new_opt(book->path, &options);
    if (book->workbook) {
        make_formats(book);
        return book;
    }
    book->failure = strerror(errno);
    tell_failure(book, error);
    workbook_free(book);
    return NULL;
}

enum status workbook_end(struct workbook *book, struct buffer *out, struct error *error)
{
    if (book->failure)
        return tell_failure(book, error);
    const lxw_error outcome = workbook_close(book->workbook);
    book->workbook = NULL;
    book->failure = outcome != LXW_NO_ERROR        ? lxw_strerror(outcome)
                    : !read_whole(book->file, out) ? strerror(errno)
                                                   : NULL;
    return tell_failure(book, error);
}

/* The library closes a sheet's file only when it writes the workbook. */
static void abandon(lxw_workbook *workbook)
{
    lxw_worksheet *page = NULL;
    LXW_FOREACH_WORKSHEET(page, workbook)
    {
        fclose(page->optimize_tmpfile);
    }
    lxw_workbook_free(workbook);
}

void workbook_free(struct workbook *book)
{
    if (!book)
        return;
    if (book->workbook)
        abandon(book->workbook);
    if (book->file >= 0) {
        unlink(book->path);
        close(book->file);
    }
    arena_free(&book->arena);
    free(book);
}

enum status write_xlsx(const struct sheet *sheet, const char *scratch_dir, struct buffer *out,
                       struct error *error)
{
    struct workbook *book = workbook_begin(scratch_dir, error);
    if (!book)
        return error->status;
    workbook_put_statement(book, sheet, say_in(sheet->language, "Statement", "Ведомость"));
    const enum status status = workbook_end(book, out, error);
    workbook_free(book);
    return status;
}
