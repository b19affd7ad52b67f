/* Records as they are read, a page at a time, and the pages that one snapshot of the store has given. */
#pragma once

#include "record_rows.h"

#include "heat2mqtt/store/records.h"

/* Between pages the file is let go, so that a slow visitor does not hold the gateway's journal open. */
#define PAGE_ROWS 64
#define PAGES_KEPT 12

struct page_query {
    struct held_range range;
    int64_t after_id; /* among the rows of the range's first stamp */
    size_t most;
};

struct record_page {
    struct record_row rows[PAGE_ROWS];
    size_t count;
    bool may_go_on;
    struct buffer bodies;
};

/* A statement asks for the same records several times. Zeroed, it is empty. */
struct kept_pages {
    struct kept_page *items[PAGES_KEPT];
    size_t added; /* since it was cleared; the oldest makes room */
};

/* Fills the page from a query that begins with RECORD_COLUMNS. */
void page_fill(struct record_page *page, size_t most, struct database *database, sqlite3_stmt *rows);

void kept_pages_add(struct kept_pages *kept, const struct page_query *query, const struct record_page *page);
/* Copies the page, since a visitor may end the snapshot; of a short one, maybe only the beginning. False when
 * it is not kept. */
bool kept_pages_find(const struct kept_pages *kept, const struct page_query *query, struct record_page *page);
/* The id of the range's stream, if a kept page tells it; else 0. */
int64_t kept_pages_stream(const struct kept_pages *kept, const struct held_range *range);
void kept_pages_clear(struct kept_pages *kept);
void kept_pages_free(struct kept_pages *kept);
