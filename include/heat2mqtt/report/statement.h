/* The heat statement (ведомость) of one system for one period, its revisions and its formats. */
#pragma once

#include "heat2mqtt/report/billing.h"
#include "heat2mqtt/report/series.h"

enum statement_period {
    STATEMENT_MONTH,
    STATEMENT_LAST_MONTH,  /* the newest whose end the records have reached */
    STATEMENT_ENDED_MONTH, /* the newest that has ended by the host's clock */
    STATEMENT_DAYS,
};

struct statement_request {
    const char *id;
    const struct device_config *device; /* NULL for one that has left the configuration */
    const char *system;                 /* NULL for the first */
    enum statement_period period;
    int64_t first, last; /* the month in `first`, or the two days; see billing.h */
    bool hourly;
    enum language language;
    bool in_own_language;    /* the device's, in place of `language` */
    const char *back_url;    /* of a link that HTML shows on a screen; may be NULL */
    uint32_t revision;       /* not 0: that statement as it was issued */
    struct field_memo *memo; /* may be NULL; only for devices of the configuration */
};

enum statement_format {
    STATEMENT_TEXT,
    STATEMENT_JSON,
    STATEMENT_CSV,
    STATEMENT_CSV_SEMICOLON, /* with decimal commas */
    STATEMENT_HTML,
    STATEMENT_XLSX,
};

/* How a statement stands to the last revision of its month. */
enum revision_standing {
    STANDING_NONE_ISSUED,
    STANDING_ISSUED,       /* it is that revision */
    STANDING_SAME_FIGURES, /* its head, scheme or findings are others */
    STANDING_OTHER_FIGURES,
    STANDING_LACKS_RECORDS, /* the store has lost some since */
    STANDING_VOID,          /* it could not be made, because `installed` now leaves all its records out */
};

struct statement {
    /* With the month and the language resolved, and the device as it was at the period's end. */
    struct statement_request request;
    struct heat_system system;
    enum system_source source;
    const char *energy_unit;
    const char *serial, *firmware; /* "" when unknown */
    const struct value *settings;  /* may be NULL */
    struct series series;
    struct interval total; /* of the rows that are known */
    uint32_t *findings;    /* for each row, a bit for each kind found in it */
    double *expected_heat; /* for each row that has the finding heat_mismatch, what its water gives */
    /* It was issued by a release that judged no heat, and is printed as that release printed it. */
    bool is_of_first_edition;
    bool complete;
    bool lacks_data;   /* it could not be made, because no record of the period counts */
    int64_t installed; /* of the meter at the period's end, or TIME_UNKNOWN */

    enum revision_standing standing;
    uint32_t revision; /* the month's last, or the one asked for; 0 for none */
    int64_t issued_utc;
    /* In each language: how it differs from that revision, or once issued from the one before. May be NULL.
     */
    const char *change[2];

    const struct device_past *past; /* NULL once it has been issued or recalled */
    struct device_past *own_past;   /* the same, unless several statements share it */
    struct values document;
    struct arena arena;
};

#define STATEMENT_FIGURES (QUANTITIES + 4)

/* A row of a statement, or its total: the quantities, then leak, admixture, drawn mass and drawn volume. */
struct statement_figures {
    double values[STATEMENT_FIGURES]; /* NAN when unknown */
    uint32_t given;                   /* bit N: the JSON has that key */
};

/* Fails for a meter that counts no heat. */
enum status statement_check_device(const struct device_config *device, struct error *error);
/* STATUS_INVALID for an unknown device or system or a meter without heat; STATUS_FAILED for a period without
 * records, a revision that was never issued, or a store that cannot be read. The request's device must
 * outlive the statement. Free it also on failure. */
enum status statement_make(struct held_records *records, const struct statement_request *request,
                           struct statement *statement, struct error *error);
/* Makes the statement of each system that the device had in the period, or only of the request's system, and
 * finds the meters and the period once for all of them. `visit` also gets those that fail, with the
 * `failure`; their `total` has the period, or TIME_UNKNOWN. When not even the systems can be told, it gets
 * one such. */
void statement_make_each(struct held_records *records, const struct statement_request *request,
                         void (*visit)(void *context, struct statement *statement,
                                       const struct error *failure),
                         void *context);
/* Keeps a month's statement of days as the next revision, unless it is the last. */
enum status statement_issue(struct held_records *records, struct statement *statement, struct error *error);
/* Replaces a statement by the last revision of its month, which must have one. */
enum status statement_recall(struct held_records *records, struct statement *statement, struct error *error);
void statement_free(struct statement *statement);

/* A system's name is an id; the usual three are put into words. */
const char *system_title(const char *name, enum language language);
/* Finds a format by a file's ending, such as "xlsx". */
bool statement_format_of(const char *ending, enum statement_format *format);
/* Appends the statement. Only XLSX can fail; it works in `scratch_dir`, or in /tmp when that is NULL. */
enum status statement_write(const struct statement *statement, enum statement_format format,
                            const char *scratch_dir, struct buffer *out, struct error *error);
