/* What the check `heat` has found of one system, in each source. */
#pragma once

#include "search.h"

#define WEIGHINGS 4
#define DENSITY_TOLERANCE 0.1

struct weighing {
    struct heat_table table;
    struct excerpt excerpt;
    struct heat_balance balance;
    struct explanation explanation;
};

struct examination {
    const struct meter_evidence *evidence;
    struct suspicions *suspicions;
    struct system_list systems, mended;
    bool has_mended;
    struct heat_system *system; /* the one in hand */
    struct weighing parts[WEIGHINGS];
};

bool weighing_fits(const struct weighing *part);
/* How many times the part's masses are those that its volumes give; NAN unless it has both. */
double mass_for_volume(const struct weighing *part, uint32_t pipe, uint32_t thermometer);

/* Both append whole sentences. */
void tell_balance(struct buffer *out, const struct heat_system *system, const struct weighing *part);
void tell_explanation(struct buffer *out, const struct examination *examination, const struct weighing *part);
