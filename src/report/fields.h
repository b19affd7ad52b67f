/* Where a heat system's quantities and faults are among a record's values. */
#pragma once

#include "sample.h"

#define ABSENT SIZE_MAX
#define MAX_SIGNS 32

/* Where one quantity is among a record's values. */
struct source {
    size_t index;
    const char *text;        /* of its unit; NULL for none */
    const struct unit *unit; /* NULL when that is no unit of its quantity */
};

/* A field that tells of a substitute temperature. */
struct sign {
    size_t index;
    enum mark mark;
};

struct fault_source {
    const struct point *field;
    size_t index;
    bool is_power;
};

/* It holds for every record of one layout. */
struct field_places {
    struct source values[QUANTITIES], counters[AMOUNTS], reset_flag;
    struct fault_source faults[SERIES_MAX_FAULTS]; /* each name once */
    size_t fault_count;
    struct sign signs[MAX_SIGNS];
    size_t sign_count;
    uint32_t converted; /* see struct series */
};

void fields_find(const struct sampling *sampling, const struct held_record *record,
                 struct field_places *places);
/* Whether it is GJ or Gcal, one of which each record names as its own. */
bool is_named_by_records(const char *text);
