/* The parts that pages are made of. */
#pragma once

#include "pages.h"

#include "heat2mqtt/status/standing.h"

/* A page with a form or a long list stays still, since a reload would drop the focus and close what is open.
 */
enum page_motion { PAGE_STILL, PAGE_REFRESHES };

/* `title` is NULL for the overview. */
void page_open(const struct view *view, const char *title, enum page_motion motion);
void page_close(const struct view *view);
void link_write(const struct view *view, const char *url, const char *text);
/* One of several, of which the present one is marked. */
void choice_write(const struct view *view, const char *url, const char *text, bool is_present);
/* A time, with its age below it. */
void time_write(const struct view *view, const struct zone *zone, int64_t utc);

/* The rows that this page shows of a long list. */
struct page_rows {
    size_t first, end;
    size_t number, pages; /* from 1 */
};

bool page_rows_choose(const struct view *view, size_t count, struct page_rows *rows);
void pager_write(const struct view *view, const struct page_rows *rows);
/* Opens a form that keeps the language. */
void form_open(const struct view *view, const char *class);
/* A NULL text writes nothing. */
void hidden_write(const struct view *view, const char *key, const char *text);
void search_write(const struct view *view, const char *hint);
/* A choice among the groups of the user's devices; nothing when they have none. */
void groups_write(const struct view *view);

/* What is wrong with the gateway and with these devices, or a line that says that all is well. */
void troubles_write(const struct view *view, const struct standings *list);
/* The same for the many devices of a list: a line for each kind of fault. */
void trouble_kinds_write(const struct view *view, const struct standings *list);
/* Nothing for a device that is well. */
void device_troubles_write(const struct view *view, const struct standing *standing);
/* The titles of its faults, each with its time. */
void trouble_titles_write(const struct view *view, const struct standing *standing);
/* The buses, modems, destinations and the store. Long lists can be `folded`. */
void plumbing_write(const struct view *view, bool folded);

void badge_write(const struct view *view, const struct standing *standing);
/* One meter among a few: state, main values, the latest plot and its archives. */
void card_write(const struct view *view, const struct standing *standing);
/* Its main values with their age: as tiles, or in a line. */
void tiles_write(const struct view *view, const struct standing *standing);
void glance_write(const struct view *view, const struct standing *standing);
/* All readings and settings of the page's device, in groups and with a search. */
void values_write(const struct view *view, const struct device_words *words);
/* Links to the statement of a month, given as 2026-11 or "last". `system` may be NULL. */
void statement_links_write(const struct view *view, const struct device_config *device, const char *system,
                           const char *month, const char *title);
