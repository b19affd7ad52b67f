/* One row for each system of many devices. Each row is taken from that system's own statement. */
#pragma once

#include "heat2mqtt/report/statement.h"

struct summary_request {
    const struct site *site;        /* must outlive the summary */
    const char *group;              /* NULL for all */
    const struct user_config *user; /* NULL for one who sees all */
    /* For every statement; `id`, `device` and `memo` are not used. A `system` leaves the other systems out,
     * and the last month is each device's newest that has ended by the host's clock. */
    struct statement_request each;
};

/* The worst first. */
enum summary_state {
    SUMMARY_FAILED,  /* its statement cannot be made */
    SUMMARY_NO_DATA, /* nor can this one, since the store has no record of the period */
    SUMMARY_INCOMPLETE,
    SUMMARY_HAS_FINDINGS, /* complete, and needs a look */
    SUMMARY_SOUND,
    SUMMARY_STATES,
};

struct summary_row {
    const struct device_config *device;
    const char *system; /* NULL when not even the device's systems can be told */
    enum summary_state state;
    const char *reason; /* in English, why there is no statement; else NULL */
    const struct zone *zone;
    struct time_span span; /* TIME_UNKNOWN where it cannot be told */
    int64_t month;         /* see billing.h; TIME_UNKNOWN for a period of days */
    const char *energy_unit;
    struct statement_figures total;
    uint32_t findings; /* a bit for each kind; see summary_remarks */
    uint32_t revision; /* 0 unless the statement equals an issued one */
};

/* Of the rows that have one month and one unit of heat. */
struct summary_total {
    int64_t month; /* as in a row */
    const char *energy_unit;
    size_t systems;
    bool complete;
    double amounts[RETURN_MASS + 1]; /* the sums of what is known; NAN when nothing is */
};

struct summary {
    struct summary_request request;
    enum language language;   /* the one asked for, or else the first device's */
    struct summary_row *rows; /* in the configuration's order */
    size_t count, capacity;
    size_t counts[SUMMARY_STATES];
    struct summary_total *totals; /* the earliest month first */
    size_t total_count;
    size_t left_out; /* heat meters that have no row, since they lack the request's `system` */

    struct held_records *records;
    const char *store_trouble; /* why the store could not be opened, which each row then says; or NULL */
    bool store_is_unreadable;  /* it is there all the same */
    size_t next_place;
    struct arena arena;
};

/* Gets each statement before its row is taken, and may issue it. A failure becomes the row's reason. */
struct statement_taker {
    enum status (*take)(void *context, struct statement *statement, struct error *error);
    void *context;
};

/* Opens the store for itself; the lack of one is no failure. STATUS_INVALID for a group that no device has,
 * and STATUS_FAILED for the last month while the clock is not set. Free the summary also on failure. */
enum status summary_begin(struct summary *summary, const struct summary_request *request,
                          struct error *error);
/* Adds the rows of the next heat meter; false when none is left. `taker` may be NULL. */
bool summary_step(struct summary *summary, const struct statement_taker *taker);
void summary_free(struct summary *summary);

/* Between two billing days, the last month is not the same for all. */
bool summary_mixes_months(const struct summary *summary);
/* Such as "2026-11"; NULL for TIME_UNKNOWN. */
const char *summary_month_text(int64_t month, char text[TIME_TEXT_SIZE]);
/* Such as "incomplete". */
const char *summary_state_title(enum summary_state state, enum language language);
/* Appends in a few words why the row needs a look; nothing for a sound one. */
void summary_remarks(struct buffer *out, const struct summary_row *row, enum language language);
/* As statement_write. */
enum status summary_write(const struct summary *summary, enum statement_format format,
                          const char *scratch_dir, struct buffer *out, struct error *error);
