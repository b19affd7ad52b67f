/* What a site says of a device's heat: its systems, the limits of alerts and the statement's head. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum language { LANGUAGE_EN, LANGUAGE_RU };
extern const char *const language_names[]; /* NULL-terminated */

/* One point of the temperature schedule (температурный график), in °C. `outdoor` or `supply` may be NAN. */
struct schedule_point {
    double outdoor, supply, back;
};

#define MAX_READING_BOUNDS 32

/* Where a reading should stay. One of the two may be NAN. */
struct reading_bounds {
    const char *point;
    double min, max;
};

/* Alerts and a statement's findings share them. A limit of 0 turns its check off. */
struct alert_limits {
    bool enabled;                          /* alerts are raised; findings are made all the same */
    double mass_imbalance;                 /* % of the supply mass */
    double small_dt;                       /* °C; NAN for the meter's own limit */
    double return_excess;                  /* °C above the schedule */
    double heat_mismatch;                  /* % of the heat that the water gives */
    double clock_drift;                    /* seconds */
    double archive_stalled;                /* seconds */
    const struct schedule_point *schedule; /* from the coldest weather to the mildest */
    size_t schedule_count;
    double silent; /* seconds; NAN to go by the device's interval */
    const struct reading_bounds *bounds;
    size_t bound_count;
};

/* Numbers are the meter's own, from 1; 0 stands for none. */
struct heat_system {
    const char *name;
    uint32_t energy;
    uint32_t supply, back; /* the flow meters; `back` is the return pipe's */
    uint32_t supply_temperature, return_temperature, outdoor_temperature;
    uint32_t supply_pressure, return_pressure;
    bool is_open; /* water is drawn from it, so the two masses need not agree */
    struct alert_limits limits;
};

enum head_text {
    HEAD_CONSUMER,
    HEAD_ADDRESS,
    HEAD_CONTRACT,
    HEAD_SUPPLIER,
    HEAD_RESPONSIBLE,
    HEAD_PHONE,
    HEAD_TEXTS
};
extern const char *const head_text_names[]; /* NULL-terminated */
extern const char *const statement_units[]; /* NULL-terminated */

struct statement_config {
    const char *texts[HEAD_TEXTS]; /* each may be NULL */
    enum language language;
    const char *energy_unit;   /* one of statement_units */
    const char *pressure_unit; /* a symbol of the table of units; for print only */
};

struct heat_config {
    const struct heat_system *systems;
    size_t system_count;
    struct alert_limits limits;
    struct statement_config statement;
};

struct heat_config heat_config_defaults(void);
