/* How a model's fields map to the quantities of a heat system, and which of its points are faults.
 * In a name, {s} stands for the heat system's number and {n} for a pipe's or a sensor's. */
#pragma once

#include "heat2mqtt/cfgfile/cfgfile.h"
#include "heat2mqtt/model/units.h"

#include <stddef.h>

#define HEAT_MAX_SYSTEMS 8
#define HEAT_MAX_CHANNEL 31
#define HEAT_NAME_SIZE 96

struct archive;
struct model;

enum heat_field {
    /* Counted: a record holds a running total, or the amount of its interval. */
    FIELD_ENERGY,
    FIELD_MASS,
    FIELD_VOLUME,
    FIELD_NORMAL_TIME,
    FIELD_OPERATING_TIME,
    FIELD_LOW_FLOW_TIME,
    FIELD_HIGH_FLOW_TIME,
    FIELD_LOW_DT_TIME,
    FIELD_POWER_LOSS_TIME,
    FIELD_FAULT_TIME,
    FIELD_FAULT_1_TIME, /* four states that the vendor only numbers */
    FIELD_FAULT_2_TIME,
    FIELD_FAULT_3_TIME,
    FIELD_FAULT_4_TIME,
    /* Means over the interval. */
    FIELD_TEMPERATURE,
    FIELD_PRESSURE,
    FIELD_OUTDOOR_TEMPERATURE,
    HEAT_FIELDS,
};

/* The settings in which a meter says which pipes make up each of its heat systems. */
struct heat_scheme {
    uint32_t systems;    /* 0 when the meter does not say */
    const char *formula; /* 0 in a system that is off; may be NULL */
    uint32_t one_pipe;   /* bit N: formula N has no return pipe */
    const char *supply, *back, *supply_temperature, *return_temperature; /* all but the first may be NULL */
};

struct name_patterns {
    const char *const *items;
    size_t count;
};

struct heat_map {
    bool has_heat_section, has_faults_section; /* without them, the common names are taken */
    const char *counters[HEAT_FIELDS];         /* running totals; each may be NULL */
    const char *values[HEAT_FIELDS];           /* amounts and means; each may be NULL */
    const char *hourly, *daily, *monthly;      /* archives, which the model may lack */
    const char *totals;     /* a daily archive of running totals, when `daily` has none; may be NULL */
    double wrap;            /* where totals of heat, mass and volume start again from 0; 0 for nowhere */
    const char *reset_flag; /* true in a record during which the totals were reset; may be NULL */
    bool energy_may_fall;
    struct heat_scheme scheme;
    struct name_patterns faults, power; /* may hold * too */
    struct name_patterns substitutes;   /* further fields that say that temperature {n} was not measured */
    bool judges_record_faults;          /* in the newest record, even where readings show faults too */
    struct name_patterns good_states;   /* values of an enumerated fault point that are no fault */
};

/* Reads the groups `heat` and `faults` of a model file. NULL with an error. */
const struct heat_map *heat_map_read(const config_setting_t *root, struct arena *arena, struct error *error);
/* `own`, with each group that its file lacks taken from `other`. */
struct heat_map heat_map_completed(const struct heat_map *own, const struct heat_map *other);

/* Puts the numbers into a name; returns `name`. */
const char *heat_name(const char *pattern, uint32_t system, uint32_t channel, char name[HEAT_NAME_SIZE]);
/* What a field of this name holds, in any system or pipe; HEAT_FIELDS for nothing that the map names. */
enum heat_field heat_field_of(const struct heat_map *map, const char *name);
enum dimension heat_field_dimension(enum heat_field field);
/* The model's archive of that name if it has intervals, else NULL. `name` may be NULL. */
const struct archive *heat_archive(const struct model *model, const char *name);
/* Whether the model keeps heat in an hourly or a daily archive. */
bool model_counts_heat(const struct model *model);
/* Whether its daily records have the field. True also when only the unit can tell, as an IM2300's passport
 * does. */
bool heat_has_field(const struct model *model, enum heat_field field, uint32_t system, uint32_t channel);
