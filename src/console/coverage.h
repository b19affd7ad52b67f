/* Which parts of the range that was asked for an export lacks. */
#pragma once

#include "run.h"

struct coverage {
    const struct run *run;
    const struct zone *zone;
    struct archive archive; /* its period alone is used: the model may be replaced meanwhile */
    int64_t last_utc;       /* TIME_UNKNOWN before the first record */
    size_t holes;
};

struct coverage coverage_begin(const struct run *run, const struct archive *archive);
void coverage_take(struct coverage *coverage, const struct archive_entry *entry);
/* After an export that went to its end. */
void coverage_end(const struct coverage *coverage);
