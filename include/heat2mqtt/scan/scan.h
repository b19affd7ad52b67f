/* Finds the meters on a line, and writes configuration for them. It only reads. */
#pragma once

#include "heat2mqtt/meter/catalog.h"
#include "heat2mqtt/meter/meter.h"
#include "heat2mqtt/util/buffer.h"

/* The most that a scan asks one by one. A driver that has more needs a range, or a `discover` hook. */
#define SCAN_MAX_ADDRESSES 256

/* What the user asked for. */
struct scan_request {
    const char *port;
    const char *models_dir; /* of the catalog, for the configuration that is printed; or NULL */
    enum line_kind kind;
    bool adds_ninth_bit, all;
    const struct model *model;            /* NULL for any */
    uint32_t baud, timeout_ms, data_bits; /* 0 when not given */
    int parity, framing;                  /* -1 when not given */
    bool has_addresses;
    uint32_t first_address, last_address; /* numbers of the first form, and at most SCAN_MAX_ADDRESSES */
};

/* Hears of a scan while it runs. */
struct scan_observer {
    void (*progress)(void *context, const char *what, uint32_t done, uint32_t total);
    void (*found)(void *context, const char *description);
    void *context;
};

struct scan_summary {
    size_t find_count;
    bool has_skipped; /* settings that the finds made unlikely */
};

struct scan;

/* Plans a scan; NULL with an error when nothing fits the request. The catalog must outlive it. */
struct scan *scan_new(const struct scan_request *request, struct catalog *catalog,
                      const struct scan_observer *observer, struct error *error);
void scan_free(struct scan *scan);

/* Searches an open line. line_cancel ends it with STATUS_CANCELLED. The finds stand whatever the status. */
enum status scan_run(struct scan *scan, struct line *line, struct scan_summary *summary, struct error *error);
/* After a run without finds: what was heard, and what to check. */
const char *scan_explain_no_find(const struct scan *scan);
/* After a run: the baud rates that were left out, wholly or in part, as clauses that each end in "; ". */
void scan_list_untried(const struct scan *scan, struct buffer *out);
/* A complete configuration file for the finds. */
void scan_write_config(const struct scan *scan, struct buffer *out);
