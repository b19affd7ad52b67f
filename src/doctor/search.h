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
    double cost;  /* for being unlikely */
    double error; /* that, and how badly it fits */
    double factor;
    struct heat_system system;
    struct lens lens;
};

/* `table` has no lens, and `balance` is the system's in it. One that truly fits is explained by nothing. */
struct explanation explain_heat(const struct heat_table *table, const struct system_list *systems,
                                const struct heat_system *system, const struct heat_balance *balance);
/* The point that gives the system's water. */
const struct point *water_point(const struct heat_table *table, const struct heat_system *system);
bool explanation_is_swap(const struct explanation *explanation, const struct heat_system *system);
/* With the sensors of those pipes too. */
struct heat_system system_with_pipes(struct heat_system system, uint32_t supply, uint32_t back);
