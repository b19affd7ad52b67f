/* Prints archive records on stdout or into a file. Events go to stderr. */
#pragma once

#include "../cli.h"

#include "heat2mqtt/archive/cursor.h"

struct record_file;

/* Obeys --json, --semicolon and --output. NULL with an error. */
struct record_file *record_file_open(const struct archive *archive, const struct arguments *arguments,
                                     struct error *error);
/* Fits export_request.take; `context` is the file. False once writing has failed. */
bool record_file_take(void *context, const struct archive_entry *entry);
/* Frees it. Prints why and gives EXIT_FAILED when writing failed or an event told of a lost record. */
enum exit_status record_file_close(struct record_file *file);
