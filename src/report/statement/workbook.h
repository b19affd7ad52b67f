/* An XLSX workbook of sheets. The first failure sticks, and workbook_end tells it. */
#pragma once

#include "sheet.h"

#define WORKBOOK_NAME_LENGTH 31

struct workbook;

/* NULL with an error. See statement_write for `scratch_dir`. */
struct workbook *workbook_begin(const char *scratch_dir, struct error *error);
void workbook_put_statement(struct workbook *book, const struct sheet *sheet, const char *name);
/* Whether a sheet has this name, in any case of its letters. */
bool workbook_has(const struct workbook *book, const char *name);
/* A summary comes first, but is known last. */
void workbook_reserve_summary(struct workbook *book, enum language language);
/* `links` may be NULL, or has for each row the name of its statement's sheet or NULL. */
void workbook_put_summary(struct workbook *book, const struct sheet *sheet, const char *const *links);
/* Appends the file. */
enum status workbook_end(struct workbook *book, struct buffer *out, struct error *error);
/* Ended or not. Takes NULL. */
void workbook_free(struct workbook *book);
