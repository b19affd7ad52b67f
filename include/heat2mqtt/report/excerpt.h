/* A heat system's intervals from a few records that came straight from a meter, with no store. */
#pragma once

#include "heat2mqtt/report/series.h"

struct excerpt_request {
    const struct model *model;
    const struct zone *zone;
    const struct archive *archive;
    const struct decoded_record *records;
    size_t count;
    const struct heat_system *system;
};

/* Heat is in GJ. */
struct excerpt {
    struct series series;        /* a row for each record, by time; none for a record that is missing */
    double (*counters)[AMOUNTS]; /* each row's running totals at its end; NAN when absent */
};

void excerpt_make(const struct excerpt_request *request, struct excerpt *excerpt);
void excerpt_free(struct excerpt *excerpt);
