/* Seeks another way to read a source in which a system's heat fits its water. */
#pragma once

#include "cures.h"

#include "heat2mqtt/report/balance.h"

struct explanation {
    enum explanation_kind {
        EXPLAINED_BY_NOTHING,
        EXPLAINED_BY_FACTOR, /* of the heat, or its inverse of the water */
        EXPLAINED_BY_TOTAL,  /* another heat total, with the same pipes */
        EXPLAINED_BY_PIPES,
        EXPLAINED_BY_LENS,
    } kind;
    double error; /* how badly it fits, with a little more for what is less likely */
    double factor;
    struct heat_system system;
    struct lens lens;
};

/* `table` has no lens, and `balance` is the system's in it. */
struct explanation explain_heat(const struct heat_table *table, const struct heat_system *system,
                                const struct heat_balance *balance);
/* The point that gives the system's water. */
const struct point *water_point(const struct heat_table *table, const struct heat_system *system);
