/* Many statements in one file: a workbook that begins with their summary, or HTML with a page for each. */
#pragma once

#include "heat2mqtt/report/summary.h"

/* Until it is closed, a workbook takes an open file and up to 140 KiB of memory for each. */
#define BINDER_MAX_SHEETS 10000

struct binder;

struct binder_request {
    const struct summary *summary; /* begun, and before its first step */
    enum statement_format format;  /* STATEMENT_XLSX or STATEMENT_HTML */
    const char *scratch_dir;       /* see statement_write */
    size_t most_sheets;            /* of statements in a workbook; at most BINDER_MAX_SHEETS */
    /* HTML is appended statement by statement, so it may be sent and cleared between steps. A workbook comes
     * whole at the end. */
    struct buffer *out;
};

/* NULL with an error. */
struct binder *binder_open(const struct binder_request *request, struct error *error);
/* A statement_taker's function, whose context is the binder. Its own failure is told by binder_finish. */
enum status binder_take(void *binder, struct statement *statement, struct error *error);
/* After the summary's last step. STATUS_FULL for too many sheets. */
enum status binder_finish(struct binder *binder, struct error *error);
/* Finished or not. Takes NULL. */
void binder_free(struct binder *binder);
