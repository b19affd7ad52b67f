/* Writes archive records as text: CSV for a spreadsheet, or one payload a line. */
#pragma once

#include "heat2mqtt/archive/cursor.h"
#include "heat2mqtt/model/model.h"

enum record_format {
    RECORDS_CSV,
    RECORDS_CSV_SEMICOLON, /* with decimal commas */
    RECORDS_JSON_LINES,
};

struct record_sink {
    /* Takes one line with its ending. False once writing has failed; it is then not called again. */
    bool (*write)(void *context, const char *line, size_t size);
    /* Hears of events, and of values that the format cannot hold. May be NULL. */
    void (*note)(void *context, const char *text);
    void *context;
};

struct record_totals {
    size_t records;
    size_t losses; /* records that an event called lost, or that lack values */
};

struct record_output;

struct record_output *record_output_open(const struct archive *archive, enum record_format format,
                                         const struct record_sink *sink);
/* Before a record: puts this unit into its value's title, as in "mass_1, t". When a unit changes, the titles
 * are written again. */
void record_output_name_unit(struct record_output *output, const char *name, const char *unit);
/* Fits export_request.take; `context` is the output. Only an entry's kind and payload are used.
 * False once writing has failed. */
bool record_output_take(void *context, const struct archive_entry *entry);
/* Writes what was held back, and frees it. */
struct record_totals record_output_close(struct record_output *output);
