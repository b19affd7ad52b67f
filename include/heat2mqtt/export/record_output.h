/* Prints archive records: CSV for a spreadsheet, or one payload a line. Events go to stderr. */
#pragma once

#include "cli.h"

#include "heat2mqtt/archive/cursor.h"

struct record_output;

/* Obeys --json, --semicolon and --output. NULL with an error. `archive` must outlive it. */
struct record_output *record_output_open(const struct archive *archive, const struct arguments *arguments,
                                         struct error *error);
/* Fits export_request.take; `context` is the output. Only an entry's kind and payload are used.
 * False once writing has failed. */
bool record_output_take(void *context, const struct archive_entry *entry);
/* Frees it. Prints why and gives EXIT_FAILED when writing failed or an event told of a lost record. */
enum exit_status record_output_close(struct record_output *output);
