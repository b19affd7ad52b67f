/* Whether the heat that a meter counted is what its own water gives at its own temperatures. The statement,
 * the alerts and `doctor` share this judgement. All are pure functions. */
#pragma once

#include "heat2mqtt/report/series.h"

/* Real meters agree within 2%. The nearest wrong unit, MWh for Gcal, is 16% off. */
#define BALANCE_TOLERANCE 0.10

enum heat_fit { HEAT_UNJUDGED, HEAT_FITS, HEAT_MISMATCH };

struct heat_balance {
    enum heat_fit fit;
    size_t judged;  /* intervals */
    double counted; /* in them, in the series' unit of heat */
    /* What their water gives. Where the meter's formula or its cold water is not known, `least` and `most`
     * bound the formula that comes nearest, and `expected` is the middle. */
    double expected, least, most;
    double rounding; /* by how much the last digits of heat and water may put the two apart */
};

struct balance_request {
    const struct heat_system *system;
    const struct series *series; /* for the names of its faults */
    const struct interval *rows;
    size_t count;
    const char *energy_unit; /* of the rows */
    double tolerance;        /* a share; 0 for BALANCE_TOLERANCE */
};

/* An interval is judged when water flows and cools by several degrees. One in which the meter reports a fault
 * may count by other rules, so it can fit but never mismatch. The whole mismatches when its sum and most of
 * its judged intervals do, and is not judged while its counters have moved too few steps to tell. `each` may
 * be NULL, or gets a balance for each row. */
struct heat_balance balance_judge(const struct balance_request *request, struct heat_balance *each);
/* In t/m³. */
double water_density(double celsius);
