/* One meter's part of a series, and the steps that fill the series in from it. */
#pragma once

#include "sample.h"

struct part {
    const struct series_request *request;
    struct series *series;
    const struct term *term;
    const struct model *model;
    struct heat_system system;
    int64_t start, end; /* where the term and the period overlap */
};

/* An archive's records from start to end, and a few around them. `archive` may be NULL. */
void part_read(const struct part *part, const struct archive *archive, int64_t start, int64_t end,
               struct sample_list *list);
bool part_holds(const struct part *part, int64_t start, int64_t end);

/* rows.c */
/* When the billing hour was changed within the period, moves the rows' bounds to the daily records'. */
void rows_follow_billing_hour(const struct part *part, const struct sample_list *days);
/* Fills the rows that lie within the part; returns how many have a record. */
size_t rows_fill(const struct part *part, const struct sample_list *list);
/* Adds the hours of this part that are known to a row that it shares with another meter. */
void rows_add_known_hours(const struct part *part, struct interval *row);
void rows_mark_new_hours(const struct series_request *request, struct series *series);
/* `is_needed`: the rows' amounts come from this list. */
void rows_mark_damage(const struct part *part, const struct sample_list *list, bool is_needed);
/* Marks the rows for which another meter has records that are left out. */
void rows_mark_rivals(const struct part *part);

/* outages/: copies the list, with idle hours or days in each gap in which the meter provably counted nothing.
 * False when there is none. The copy's samples are not linked; free it in either case. */
bool outages_bridge(const struct part *part, const struct sample_list *list, struct sample_list *bridged);

/* counters.c: `list` has the rows' own records. */
/* Where the running totals are, if not in that list; may be NULL. */
const struct archive *counters_archive_beside(const struct model *model, const struct sample_list *list);
struct series_meter counters_find(const struct part *part, const struct sample_list *list);
