/* The inside of an archive ring, for the core. */
#ifndef HEAT2MQTT_SIM_RING_H
#define HEAT2MQTT_SIM_RING_H

#include "core.h"

#define MAX_RECORDS 250000 /* in one operation, and in a ring's ground truth */

typedef enum { CELL_SOUND, CELL_ERASED, CELL_CORRUPT, CELL_NO_DATA, CELL_REFUSED } CellDamage;

typedef struct {
    bool used;
    int64_t stamp;
    uint64_t number;
    CellDamage damage;
    int64_t damaged_reads; /* -1: until the cell is written again */
} Cell;

typedef struct {
    int64_t start, end, stamped;
    uint64_t number;
    uint32_t cell, serial;
    char *values; /* JSON text */
} Truth;

struct SimRing {
    SimMeter *meter;
    SimRingSpec spec;
    uint8_t *bytes;
    Cell *cells;
    uint32_t head, count;
    uint32_t first_cell, initial_fill;
    uint8_t billing_hour, billing_day;
    int64_t next_start, next_end; /* of the interval that is open */
    uint64_t written, reads;
    Truth *truths;
    size_t truth_count;

    int64_t false_pointer; /* -1: none */
    int64_t reads_until_append;
    uint32_t append_count;
};

/* Erases, then writes `count` records, the last being the latest interval that has ended. */
void ring_fill(SimRing *ring, uint32_t count);
/* Moves the meter's clock on until `count` more records are written. */
void ring_advance(SimRing *ring, uint32_t count);
void ring_catch_up(SimRing *ring);
void ring_clock_stepped(SimRing *ring);
/* Opens the interval that holds the meter's time, and forgets the one that was open. */
void ring_open_interval(SimRing *ring);
void ring_free(SimRing *ring);

/* False if `op` is not an operation on archives. */
bool ring_control(SimMeter *meter, const char *op, const cJSON *args, cJSON *reply);

#endif
