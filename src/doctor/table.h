/* The figures of one source, read as the model says or in another way that might be the right one. */
#pragma once

#include "evidence.h"
#include "lens.h"

#include "heat2mqtt/report/excerpt.h"

/* A reading is one row, with its flows and its power kept up for a day. */
struct heat_table {
    const struct meter_evidence *evidence;
    enum data_source source;
    struct lens lens;
    size_t count; /* of rows */
    /* Channel N has heat total N, and pipe N as its supply; NULL where the source has neither. */
    struct excerpt *channels[HEAT_MAX_CHANNEL + 1];
    struct decoded_record *records;
};

void table_open(struct heat_table *table, const struct meter_evidence *evidence, enum data_source source,
                struct lens lens);
void table_close(struct heat_table *table);

/* The three that add up. */
#define COUNTED_QUANTITIES 3
extern const enum quantity counted_quantities[COUNTED_QUANTITIES];

/* Both give NAN for what is unknown. Heat is in GJ. */
double table_value(const struct heat_table *table, size_t row, uint32_t channel, enum quantity quantity);
double table_counter(const struct heat_table *table, size_t row, uint32_t channel, enum quantity quantity);
/* How often a running total goes back. */
size_t table_falls(const struct heat_table *table, uint32_t channel, enum quantity quantity);
/* Only its bounds mean anything. */
const struct interval *table_row(const struct heat_table *table, size_t row);
/* The field or point behind table_value, or behind table_counter; NULL for none. */
const struct point *table_point(const struct heat_table *table, uint32_t channel, enum quantity quantity,
                                bool is_counter);
/* "hourly", or "the present values". */
const char *table_name(const struct heat_table *table);

/* A system's rows with the meter's faults, as a statement has them. The table has no lens. */
void table_system(const struct heat_table *table, const struct heat_system *system, struct excerpt *excerpt);
/* The same without faults, and fast enough to try every pair of pipes. `rows` takes `count`. */
void table_compose(const struct heat_table *table, const struct heat_system *system, struct interval *rows);
