/* One vocabulary for an interval of a heat system, whatever the meter keeps in its records. */
#pragma once

#include "heat2mqtt/config/site.h"

/* Heat is in the unit that was asked for; the rest in t, m³, h, °C and MPa. */
enum quantity {
    /* Amounts. */
    ENERGY,
    SUPPLY_MASS,
    RETURN_MASS,
    SUPPLY_VOLUME,
    RETURN_VOLUME,
    NORMAL_TIME,
    OPERATING_TIME,
    LOW_FLOW_TIME,
    HIGH_FLOW_TIME,
    LOW_DT_TIME,
    POWER_LOSS_TIME,
    FAULT_TIME,
    FAULT_1_TIME,
    FAULT_2_TIME,
    FAULT_3_TIME,
    FAULT_4_TIME,
    /* Means. */
    SUPPLY_TEMPERATURE,
    RETURN_TEMPERATURE,
    SUPPLY_PRESSURE,
    RETURN_PRESSURE,
    OUTDOOR_TEMPERATURE,
    QUANTITIES,
    AMOUNTS = SUPPLY_TEMPERATURE,
};

/* "energy", "supply_mass", ... */
extern const char *const quantity_names[QUANTITIES];

/* What happened in an interval. Issued statements keep these bits, so they never change. */
enum mark {
    MARK_MISSING = 1 << 0,    /* a record of the interval is not in the store */
    MARK_NO_OPENING = 1 << 1, /* nor is the one before, from whose counters the amounts would follow */
    MARK_NO_VALUE = 1 << 2,   /* the record is there, without heat */
    MARK_WRAPPED = 1 << 3,
    MARK_RESET = 1 << 4,
    MARK_METER_REPLACED = 1 << 5,
    MARK_UNIT_CHANGED = 1 << 6,
    MARK_REPEATED = 1 << 7, /* several records have its stamp */
    MARK_SHIFTED = 1 << 8,  /* its record begins or ends at another time than the interval should */
    MARK_METER_FAULT = 1 << 9,
    MARK_POWER = 1 << 10,
    MARK_OTHER_METER = 1 << 11,  /* another meter's record of the same time is left out */
    MARK_TIME_RESET = 1 << 12,   /* a running total of time fell, and the others did not */
    MARK_DAMAGED = 1 << 13,      /* a record that it needs is damaged in the store */
    MARK_UNKNOWN_UNIT = 1 << 14, /* a value of its record is left out, since its unit is unknown */
    /* That thermometer failed, so the temperature may be a substitute, such as a contract value. */
    MARK_SUPPLY_SUBSTITUTE = 1 << 17,
    MARK_RETURN_SUBSTITUTE = 1 << 18,
    MARK_OUTDOOR_SUBSTITUTE = 1 << 19,
    MARKS_OF_SUBSTITUTES = MARK_SUPPLY_SUBSTITUTE | MARK_RETURN_SUBSTITUTE | MARK_OUTDOOR_SUBSTITUTE,
};

#define THERMOMETERS 3

/* A system's temperatures, each with the mark of its substitute. */
extern const struct thermometer {
    enum quantity quantity;
    enum mark substitute;
} thermometers[THERMOMETERS];

struct interval {
    int64_t start, end;
    double values[QUANTITIES]; /* NAN when unknown */
    uint32_t marks;
    uint64_t faults; /* bit N: the series' faults[N] was set */
};

/* An interval of which nothing is known. */
struct interval interval_empty(int64_t start, int64_t end);
/* Sums the amounts that are known. Each temperature is weighted by its pipe's mass or else volume; failing
 * that by the other pipe's, or by time. Pressures are weighted by time. */
struct interval interval_sum(const struct interval *intervals, size_t count);
/* The interval as it may be judged: a substitute temperature is unknown. */
struct interval interval_as_measured(const struct interval *interval);
/* In either pipe. */
bool interval_has_flow(const struct interval *interval);
/* Rounds the result of arithmetic on amounts. */
double amount_tidy(double number);
/* One amount of interval_sum. */
double interval_sum_of(const struct interval *intervals, size_t count, size_t quantity);
