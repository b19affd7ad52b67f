/* Merges points into the fewest requests that the meter accepts. */
#pragma once

#include "heat2mqtt/model/model.h"

enum sweep_kind { SWEEP_READINGS, SWEEP_SETTINGS, SWEEP_POINTERS, SWEEP_WATCHED, SWEEP_KINDS };

struct request {
    uint8_t table;
    uint32_t address, units;
    size_t first, count; /* its points, within the plan's `order` */
    uint8_t refusals;    /* sweeps in a row in which the meter refused it, though it cannot be split */
    uint8_t rest;        /* sweeps that pass it over before it is tried again */
    uint8_t misses;      /* attempts in a row that got no fitting reply from a live meter */
    bool is_odd;         /* it gets no fitting reply, though the meter answers other requests */
};

struct plan {
    struct request *requests;
    size_t count;
    uint16_t *order; /* point indexes, sorted by table and position */
};

void plan_build(struct plan *plan, const struct model *model, enum sweep_kind kind);
/* Halves a request on a value boundary; false when it holds a single value. */
bool plan_split(struct plan *plan, const struct model *model, size_t index);
/* The length of the shortest start of a request that has `least` addresses and splits no value; or of all. */
uint32_t plan_leading_units(const struct plan *plan, const struct model *model, const struct request *request,
                            uint32_t least);
void plan_free(struct plan *plan);
