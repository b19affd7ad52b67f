/* A plant that gives 1 GJ and 10 t in each hour that its meter runs, and the meter's records of it. */
#pragma once

#include "statement_rig.h"

struct plant {
    double running, stopped; /* in hours */
    double unmetered_mass;   /* counted while the heat was not */
};

extern struct plant plant;

void begin_plant(const char *model);
int64_t end_of_day(int day);
/* A monthly record has 31 days. */
void add_timed_record(const char *archive, int64_t end, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* With the names of each model; a statement reads only those of its own. */
void add_totals(const char *archive, int64_t end, double hours_without_power);
void run_days(int first, int last);
void run_part_of(int day, double hours, double hours_without_power);
/* The hours that end from `first` to `last`, counted from the year's beginning. */
void run_hours(int first, int last);
void add_amounts(const char *archive, int64_t end, double hours, double hours_without_power);
void add_amounts_and_totals(int day, double hours, double hours_without_power);
double total_of(enum quantity quantity);
void assert_complete(double energy);
