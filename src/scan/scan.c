/* Runs a scan: each pass of its plan that is still needed. */
#include "search.h"

#include <stdlib.h>

#define SILENT_LINE "the line was silent; check the meter's power and wiring, try swapping A and B"

struct scan *scan_new(const struct scan_request *request, struct catalog *catalog,
                      const struct scan_observer *observer, struct error *error)
{
    struct scan *scan = memory_zeroed(1, sizeof *scan);
    scan->request = *request;
    scan->catalog = catalog;
    scan->observer = *observer;
    if (scan_plan(scan) == STATUS_OK)
        return scan;
    *error = scan->error;
    scan_free(scan);
    return NULL;
}

void scan_free(struct scan *scan)
{
    if (scan)
        arena_free(&scan->arena);
    free(scan);
}

enum status scan_run(struct scan *scan, struct line *line, struct scan_summary *summary, struct error *error)
{
    scan->line = line;
    *summary = (struct scan_summary){0};
    bool is_whole = true;
    for (size_t i = 0; i < scan->pass_count && is_whole; i++) {
        if (scan_needs(scan, &scan->passes[i]))
            is_whole = scan_run_pass(scan, &scan->passes[i]);
        else
            summary->has_skipped = true;
    }
    summary->find_count = scan->find_count;
    if (is_whole)
        return STATUS_OK;
    *error = scan->error;
    return error->status;
}

const char *scan_explain_no_find(const struct scan *scan)
{
    const struct line_stats stats = line_stats(scan->line);
    if (stats.foreign_frames > 0)
        return "no meter found, but other frames were heard: disconnect any second master, or allow slow "
               "replies with --timeout-ms 1500";
    if (stats.noise_bytes > 0)
        return "no meter found, but bytes came that look like another baud rate or parity; check also that "
               "A and B are not swapped";
    if (stats.echoes > 0)
        return "no meter found: only the echo of the requests was heard, so the adapter works; check the "
               "meter's power and wiring";
    if (scan_sets_speed(scan))
        return "no meter found: " SILENT_LINE;
    return "no meter found: " SILENT_LINE ", and check the baud rate and parity set in the converter";
}
