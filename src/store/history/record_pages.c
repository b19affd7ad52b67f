/* Fills, copies and keeps pages of records. */
#include "record_pages.h"

#include <stdlib.h>
#include <string.h>

struct kept_page {
    struct page_query query;
    struct buffer device, archive; /* the query's own texts may not last */
    struct record_page page;
};

static void point_at_bodies(struct record_page *page)
{
    const uint8_t *body = (const uint8_t *)buffer_string(&page->bodies);
    for (struct record_row *row = page->rows; row < page->rows + page->count; body += row++->body.size)
        row->body.bytes = body;
}

void page_fill(struct record_page *page, size_t most, struct database *database, sqlite3_stmt *rows)
{
    buffer_clear(&page->bodies);
    for (page->count = 0; page->count < most && database_row(database, rows); page->count++) {
        page->rows[page->count] = record_row_of(rows);
        buffer_append(&page->bodies, page->rows[page->count].body.bytes, page->rows[page->count].body.size);
    }
    page->may_go_on = page->count == most;
    point_at_bodies(page);
    record_rows_verify(page->rows, page->count);
}

static void copy_rows(struct record_page *to, const struct record_row *rows, size_t count)
{
    buffer_clear(&to->bodies);
    to->count = count;
    if (count == 0)
        return;
    const struct blob last = rows[count - 1].body;
    memcpy(to->rows, rows, count * sizeof *rows);
    buffer_append(&to->bodies, rows->body.bytes, (size_t)(last.bytes + last.size - rows->body.bytes));
    point_at_bodies(to);
}

static void copy_page(struct record_page *to, const struct record_page *from)
{
    copy_rows(to, from->rows, from->count);
    to->may_go_on = from->may_go_on;
}

static const char *keep_text(struct buffer *keeper, const char *text)
{
    buffer_clear(keeper);
    buffer_text(keeper, text);
    return buffer_string(keeper);
}

void kept_pages_add(struct kept_pages *kept, const struct page_query *query, const struct record_page *page)
{
    struct kept_page **place = &kept->items[kept->added++ % PAGES_KEPT];
    struct kept_page *item = *place = *place ? *place : memory_zeroed(1, sizeof **place);
    item->query = *query;
    item->query.range.device = keep_text(&item->device, query->range.device);
    item->query.range.archive = keep_text(&item->archive, query->range.archive);
    copy_page(&item->page, page);
}

static bool is_same_stream(const struct held_range *one, const struct held_range *other)
{
    return strcmp(one->device, other->device) == 0 && strcmp(one->archive, other->archive) == 0;
}

static bool is_same_query(const struct page_query *first, const struct page_query *second)
{
    const struct held_range *one = &first->range, *other = &second->range;
    return one->from_utc == other->from_utc && one->to_utc == other->to_utc && one->meter == other->meter &&
           first->after_id == second->after_id && first->most == second->most && is_same_stream(one, other);
}

/* The query's first rows, where they are on a page that begins earlier. The stamps of damaged rows may lie.
 */
static bool find_beginning(const struct kept_page *item, const struct page_query *query,
                           struct record_page *page)
{
    const struct held_range *range = &query->range;
    const struct record_row *rows = item->page.rows;
    if (query->after_id != INT64_MIN || item->query.after_id != INT64_MIN ||
        item->query.range.meter != range->meter || item->query.range.from_utc > range->from_utc ||
        !is_same_stream(&item->query.range, range))
        return false;
    size_t first = 0, end = 0;
    for (; end < item->page.count && end - first < query->most && rows[end].is_verified &&
           rows[end].utc <= range->to_utc;
         end++)
        first += rows[end].utc < range->from_utc;
    copy_rows(page, rows + first, end - first);
    page->may_go_on = true;
    return end > first;
}

bool kept_pages_find(const struct kept_pages *kept, const struct page_query *query, struct record_page *page)
{
    for (size_t i = 0; i < kept->added && i < PAGES_KEPT; i++) {
        if (is_same_query(&kept->items[i]->query, query)) {
            copy_page(page, &kept->items[i]->page);
            return true;
        }
    }
    for (size_t i = 0; query->most < PAGE_ROWS && i < kept->added && i < PAGES_KEPT; i++) {
        if (find_beginning(kept->items[i], query, page))
            return true;
    }
    return false;
}

int64_t kept_pages_stream(const struct kept_pages *kept, const struct held_range *range)
{
    for (size_t i = 0; i < kept->added && i < PAGES_KEPT; i++) {
        const struct record_page *page = &kept->items[i]->page;
        if (page->count > 0 && page->rows->is_verified && is_same_stream(&kept->items[i]->query.range, range))
            return page->rows->stream;
    }
    return 0;
}

void kept_pages_clear(struct kept_pages *kept)
{
    kept->added = 0;
}

void kept_pages_free(struct kept_pages *kept)
{
    for (size_t i = 0; i < PAGES_KEPT && kept->items[i]; i++) {
        buffer_free(&kept->items[i]->device);
        buffer_free(&kept->items[i]->archive);
        buffer_free(&kept->items[i]->page.bodies);
        free(kept->items[i]);
    }
}
