/* The checks that alerts and a statement's findings share. All are pure functions. */
#pragma once

#include "heat2mqtt/report/balance.h"

enum check { CHECK_MASS_IMBALANCE, CHECK_SMALL_DT, CHECK_RETURN_TEMPERATURE, CHECKS };

/* "mass_imbalance", "small_dt", "return_temperature" */
extern const char *const check_names[CHECKS];

struct check_verdict {
    bool judged; /* false when the check is off, no water flowed, or a value that it needs is unknown */
    bool failed;
    double value;  /* (M1 - M2) / M1 in %; t1 - t2; t2 */
    double limit;  /* the most either way; the least; the most, which is the schedule plus its allowance */
    double excess; /* how far `value` is past `limit`; negative within it */
};

/* False when the system's limits or sensors rule the check out. */
bool check_applies(enum check check, const struct heat_system *system);
/* `system` comes from systems_find, which fills in the meter's own limits. */
struct check_verdict check_interval(enum check check, const struct heat_system *system,
                                    const struct interval *interval);
/* Appends a sentence without a full stop. */
void verdict_explain(struct buffer *out, enum check check, const struct check_verdict *verdict,
                     enum language language);

/* balance_judge on what was measured, with this share of the system's limit. Nothing is judged when that is
 * 0. */
struct heat_balance check_heat(const struct heat_system *system, const struct series *series,
                               const char *energy_unit, double share, struct heat_balance *each);
/* Appends a sentence without a full stop, which ends in advice. */
void heat_explain(struct buffer *out, const struct heat_balance *balance, const char *energy_unit,
                  const char *device, enum language language);

enum fault_kind { FAULT_NONE, FAULT_METER, FAULT_POWER };

/* What a point or a field of this name reports. With a `system`, those of other systems' pipes count as none.
 */
enum fault_kind fault_kind_of(const struct model *model, const struct heat_system *system, const char *name);
/* Whether the field, when it is active, says that a thermometer's value was not measured. `thermometer` is
 * the field of that value, and `number` its {n}, or 0 when it has none. */
bool fault_is_of_thermometer(const struct model *model, const struct heat_system *system, const char *name,
                             const char *thermometer, uint32_t number);
/* Whether such a point's value says that the fault is there: true, a number but 0, or a state that is not
 * good. `value` may be NULL. */
bool fault_is_active(const struct model *model, const struct value *value);
