/* Issued statements: kept as they were, and compared with what the store gives now. */
#pragma once

#include "heat2mqtt/report/statement.h"

/* Fills in a statement that has only its request, with the month and the system named. `revision` 0 is the
 * last. Returns false when there is none (see held_records_check), and for a damaged one, whose number is
 * set. */
bool issued_load(struct held_records *records, uint32_t revision, struct statement *statement);
/* The number of the last revision, or 0. */
uint32_t issued_last(struct held_records *records, const struct statement_request *request);
/* Sets the standing of a statement that was just made, and what follows from it. */
void issued_compare(struct held_records *records, struct statement *statement);

/* difference.c: sets now->change unless the two are the same. */
enum revision_standing difference_between(const struct statement *issued, struct statement *now);
