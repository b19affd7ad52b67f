/* What a statement has to point out. */
#pragma once

#include "heat2mqtt/report/statement.h"

/* Issued statements keep a bit for each, so a new one goes last. */
enum statement_finding {
    FINDING_MISSING,
    FINDING_NO_OPENING,
    FINDING_NO_VALUE,
    FINDING_WRAPPED,
    FINDING_RESET,
    FINDING_TIME_RESET,
    FINDING_METER_REPLACED,
    FINDING_OTHER_METER,
    FINDING_UNIT_CHANGED,
    FINDING_REPEATED,
    FINDING_SHIFTED,
    FINDING_METER_FAULT,
    FINDING_POWER,
    FINDING_LOW_FLOW,
    FINDING_HIGH_FLOW,
    FINDING_ZERO_FLOW,
    FINDING_SHORT_TIME,
    FINDING_NEGATIVE_ENERGY,
    FINDING_MASS_IMBALANCE,
    FINDING_SMALL_DT,
    FINDING_RETURN_TEMPERATURE,
    FINDING_TOTALS_MISMATCH, /* of the whole period, so it has no letter */
    FINDING_DAMAGED,
    FINDING_DIFFERS_FROM_ISSUED, /* of the whole period too */
    FINDING_UNKNOWN_UNIT,
    FINDING_HEAT_MISMATCH,
    FINDINGS,
};

/* Rows from `first` up to `end`, which is not included. */
struct row_run {
    size_t first, end;
};

/* Fills statement->findings and statement->expected_heat. */
void findings_make(struct statement *statement);
/* Steps to the next run of rows that have the finding; start with a zeroed run. */
bool finding_next_run(const struct statement *statement, enum statement_finding finding, struct row_run *run);

const char *finding_type(enum statement_finding finding);
/* Whether its bit is in `found`, and no earlier one of its type. */
bool finding_is_first_of_type(uint32_t found, enum statement_finding finding);
/* Its type in a few words. */
const char *finding_title(enum statement_finding finding, enum language language);
/* What marks it in a row. */
const char *finding_letter(enum statement_finding finding);
/* Appends a sentence without a full stop on those of the rows that have the finding. */
void finding_explain(struct buffer *out, const struct statement *statement, enum statement_finding finding,
                     struct row_run rows);
