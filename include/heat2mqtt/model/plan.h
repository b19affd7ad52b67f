/* Merges points into the fewest requests that the meter accepts. */
#pragma once

#include "heat2mqtt/model/model.h"
#include "heat2mqtt/util/backoff.h"

enum sweep_kind { SWEEP_READINGS, SWEEP_SETTINGS, SWEEP_POINTERS, SWEEP_WATCHED, SWEEP_KINDS };

/* How a request fared when it was last given up on. A fitting reply makes it REQUEST_GOOD again. */
enum request_state {
    REQUEST_GOOD,
    REQUEST_REFUSED, /* with an error code, and it cannot be split; or it was odd, and is now tried in a wider
                        form */
    REQUEST_ODD,     /* it gets no fitting reply, though the meter answers other requests */
};

struct request {
    uint32_t address, units;
    uint16_t first, count; /* its points, within the plan's `order` */
    enum request_state state;
    struct turn_backoff rest; /* in sweeps, while it is not good */
    uint8_t misses; /* attempts in a row that got no fitting reply from a live meter; enough make it odd */
    uint8_t table;
};

struct plan {
    struct request *requests;
    size_t count;
    const uint16_t *order; /* point indexes, sorted by table and position; like meters share them */
};

void plan_build(struct plan *plan, const struct model *model, enum sweep_kind kind);
/* Halves a request on a value boundary; false when it holds a single value. */
bool plan_split(struct plan *plan, const struct model *model, size_t index);
/* The length of the shortest start of a request that has `least` addresses and splits no value; or of all. */
uint32_t plan_leading_units(const struct plan *plan, const struct model *model, const struct request *request,
                            uint32_t least);
void plan_free(struct plan *plan);
