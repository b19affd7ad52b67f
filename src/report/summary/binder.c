/* Puts each statement into one file as it is made, so that only one is in memory at a time. */
#include "heat2mqtt/report/binder.h"

#include "../statement/workbook.h"
#include "summary_sheet.h"

#include "heat2mqtt/util/html.h"

#include <stdlib.h>
#include <string.h>

struct binder {
    struct binder_request request;
    struct workbook *book; /* NULL for HTML */
    const char **names;    /* of the sheets, in the order of the statements */
    size_t count;          /* of statements, also past the limit */
    struct arena arena;
};

struct binder *binder_open(const struct binder_request *request, struct error *error)
{
    const enum language language = request->summary->language;
    const bool is_html = request->format == STATEMENT_HTML;
    struct workbook *book = is_html ? NULL : workbook_begin(request->scratch_dir, error);
    if (is_html)
        write_html_opening(say_in(language, "Heat statements", "Ведомости"), language,
                           request->summary->request.each.back_url, request->out);
    else if (!book)
        return NULL;
    struct binder *binder = memory_zeroed(1, sizeof *binder);
    *binder = (struct binder){.request = *request, .book = book};
    if (book) {
        binder->names = arena_zeroed(&binder->arena, request->most_sheets + 1, sizeof *binder->names);
        workbook_reserve_summary(book, language);
    }
    return binder;
}

/* DEVICE.SYSTEM. Both are ids, so a name is ASCII, has no sign that Excel forbids, and has no ~ of its own.
 * One that is too long, or differs from another only by case, ends in the statement's number. */
static const char *name_sheet(struct binder *binder, const struct statement *statement)
{
    const char *name = arena_format(&binder->arena, "%s.%s", statement->request.id, statement->system.name);
    if (strlen(name) <= WORKBOOK_NAME_LENGTH && !workbook_has(binder->book, name))
        return name;
    const char *number = arena_format(&binder->arena, "~%zu", binder->count + 1);
    return arena_format(&binder->arena, "%.*s%s", (int)(WORKBOOK_NAME_LENGTH - strlen(number)), name, number);
}

enum status binder_take(void *context, struct statement *statement, struct error *error)
{
    struct binder *binder = context;
    struct sheet sheet;
    (void)error;
    sheet_lay_out(&sheet, statement);
    if (!binder->book) {
        write_html_page(&sheet, binder->request.out);
    } else if (binder->count < binder->request.most_sheets) {
        binder->names[binder->count] = name_sheet(binder, statement);
        workbook_put_statement(binder->book, &sheet, binder->names[binder->count]);
    }
    binder->count++;
    arena_free(&sheet.arena);
    return STATUS_OK;
}

/* A pile of paper does not show who is not in it, so a last page says so. */
static void finish_html(const struct summary *summary, struct buffer *out)
{
    const enum language language = summary->language;
    const bool lacks_some = summary->counts[SUMMARY_FAILED] + summary->counts[SUMMARY_NO_DATA] > 0;
    struct buffer remarks = {0};
    if (lacks_some)
        html(out, "<section><h1>$s</h1><ul>\n",
             say_in(language, "Systems without a statement", "Системы без ведомости"));
    for (const struct summary_row *row = summary->rows; row < summary->rows + summary->count; row++) {
        if (!row->reason)
            continue;
        buffer_clear(&remarks);
        summary_remarks(&remarks, row, language);
        html(out, "<li>$s ($s), $s: $s</li>\n", row->device->name, row->device->id,
             row->system ? system_title(row->system, language) : "—", buffer_string(&remarks));
    }
    html(out, lacks_some ? "</ul></section></body></html>\n" : "</body></html>\n");
    buffer_free(&remarks);
}

static enum status finish_workbook(struct binder *binder, struct error *error)
{
    const struct summary *summary = binder->request.summary;
    if (binder->count > binder->request.most_sheets)
        return error_set(error, STATUS_FULL,
                         "a workbook takes at most %zu statements here, and there are %zu; make one for each "
                         "group, or take the HTML file",
                         binder->request.most_sheets, binder->count);
    const char **of_rows = arena_zeroed(&binder->arena, summary->count + 1, sizeof *of_rows);
    const char **links = arena_zeroed(&binder->arena, summary->count + 1, sizeof *links);
    struct summary_sheet laid;
    summary_lay_out(&laid, summary);
    for (size_t i = 0, taken = 0; i < summary->count; i++)
        of_rows[i] = summary->rows[i].reason ? NULL : binder->names[taken++];
    for (size_t line = 0; line < summary->count; line++)
        links[line] = of_rows[laid.order[line]];
    workbook_put_summary(binder->book, &laid.sheet, links);
    arena_free(&laid.sheet.arena);
    return workbook_end(binder->book, binder->request.out, error);
}

enum status binder_finish(struct binder *binder, struct error *error)
{
    if (binder->book)
        return finish_workbook(binder, error);
    finish_html(binder->request.summary, binder->request.out);
    return STATUS_OK;
}

void binder_free(struct binder *binder)
{
    if (!binder)
        return;
    workbook_free(binder->book);
    arena_free(&binder->arena);
    free(binder);
}
