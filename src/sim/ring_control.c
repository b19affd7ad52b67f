/* The control operations on archives. */
#include "ring.h"

#include <stdlib.h>
#include <string.h>

static void append(SimRing *ring, const cJSON *args, cJSON *reply)
{
    (void)reply;
    ring_advance(ring, (uint32_t)arg_integer(args, "count", 1, 0, MAX_RECORDS));
}

static void append_after_reads(SimRing *ring, const cJSON *args, cJSON *reply)
{
    (void)reply;
    ring->reads_until_append = arg_integer(args, "reads", 1, 1, INT32_MAX);
    ring->append_count = (uint32_t)arg_integer(args, "count", 1, 0, MAX_RECORDS);
}

static void fill(SimRing *ring, const cJSON *args, cJSON *reply)
{
    (void)reply;
    int64_t count = arg_integer(args, "count", ring->initial_fill, 0, MAX_RECORDS);
    if (!failure())
        ring_fill(ring, (uint32_t)count);
}

static void erase(SimRing *ring, const cJSON *args, cJSON *reply)
{
    (void)args;
    (void)reply;
    sim_ring_erase(ring);
}

static void damage_cell(SimRing *ring, const cJSON *args, cJSON *reply, CellDamage damage)
{
    uint32_t last = ring->spec.cells - 1;
    uint32_t by_age = sim_ring_cell(ring, (uint32_t)arg_integer(args, "age", 0, 0, last));
    Cell *cell = &ring->cells[arg_integer(args, "cell", by_age, 0, last)];
    int64_t reads = arg_integer(args, "reads", -1, 0, INT32_MAX);
    if (failure())
        return;
    cell->damage = damage;
    cell->damaged_reads = reads;
    add_wall(reply, "stamp", cell->stamp);
}

static void erase_cell(SimRing *ring, const cJSON *args, cJSON *reply)
{
    damage_cell(ring, args, reply, CELL_ERASED);
}

static void corrupt(SimRing *ring, const cJSON *args, cJSON *reply)
{
    damage_cell(ring, args, reply, CELL_CORRUPT);
}

static void no_data(SimRing *ring, const cJSON *args, cJSON *reply)
{
    damage_cell(ring, args, reply, CELL_NO_DATA);
}

static void refuse_cell(SimRing *ring, const cJSON *args, cJSON *reply)
{
    if (ring->meter->type->modbus)
        damage_cell(ring, args, reply, CELL_REFUSED);
    else
        fail("only a Modbus meter can refuse a cell");
}

/* Gives a record other bytes, and the log of records the values that they stand for. */
static void overwrite(SimRing *ring, const cJSON *args, cJSON *reply)
{
    (void)reply;
    uint32_t cell = (uint32_t)arg_integer(args, "cell", 0, 0, ring->spec.cells - 1);
    size_t size = ring->spec.record_size, length = 0;
    uint8_t *bytes = allocate(size);
    if (parse_hex(sim_arg_text(args, "hex", ""), bytes, size, &length) &&
        (length != size || !ring->cells[cell].used))
        fail("give a \"cell\" that holds a record, and %zu bytes as \"hex\"", size);
    if (!failure())
        memcpy(ring->bytes + cell * size, bytes, size);
    free(bytes);
    const cJSON *values = cJSON_GetObjectItemCaseSensitive(args, "values");
    for (size_t i = 0; values && !failure() && i < ring->truth_count; i++) {
        if (ring->truths[i].number == ring->cells[cell].number) {
            cJSON_free(ring->truths[i].values);
            ring->truths[i].values = cJSON_PrintUnformatted(values);
        }
    }
}

static void billing(SimRing *ring, const cJSON *args, cJSON *reply)
{
    (void)reply;
    int64_t hour = arg_integer(args, "hour", ring->billing_hour, 0, 23);
    int64_t day = arg_integer(args, "day", ring->billing_day, 1, 31);
    if (!failure())
        sim_ring_set_billing(ring, (uint8_t)hour, (uint8_t)day);
}

static void pointer(SimRing *ring, const cJSON *args, cJSON *reply)
{
    (void)reply;
    ring->false_pointer = arg_integer(args, "value", -1, 0, UINT32_MAX);
}

static void records(SimRing *ring, const cJSON *args, cJSON *reply)
{
    (void)args;
    cJSON *list = cJSON_AddArrayToObject(reply, "records");
    for (size_t i = 0; i < ring->truth_count; i++) {
        const Truth *truth = &ring->truths[i];
        const Cell *cell = &ring->cells[truth->cell];
        cJSON *item = cJSON_CreateObject();
        cJSON_AddItemToArray(list, item);
        cJSON_AddNumberToObject(item, "number", (double)truth->number);
        cJSON_AddNumberToObject(item, "cell", truth->cell);
        cJSON_AddNumberToObject(item, "serial", truth->serial);
        cJSON_AddBoolToObject(item, "present", cell->used && cell->number == truth->number);
        add_wall(item, "stamp", sim_wall_at(truth->stamped));
        add_rfc3339(item, "time", truth->stamped);
        if (ring->spec.period != SIM_JOURNAL) {
            add_rfc3339(item, "start", truth->start);
            add_rfc3339(item, "end", truth->end);
        }
        cJSON_AddRawToObject(item, "values", truth->values);
    }
}

static void describe(SimRing *ring, const cJSON *args, cJSON *reply)
{
    (void)args;
    cJSON *all = cJSON_GetObjectItem(reply, "archives");
    cJSON *item =
        cJSON_AddObjectToObject(all ? all : cJSON_AddObjectToObject(reply, "archives"), ring->spec.name);
    cJSON_AddNumberToObject(item, "cells", ring->spec.cells);
    cJSON_AddNumberToObject(item, "count", ring->count);
    cJSON_AddNumberToObject(item, "head", ring->head);
    cJSON_AddNumberToObject(item, "written", (double)ring->written);
    cJSON_AddNumberToObject(item, "reads", (double)ring->reads);
}

static const struct {
    const char *name;
    void (*run)(SimRing *ring, const cJSON *args, cJSON *reply);
    bool all_by_default;
} operations[] = {
    {"append", append, false},
    {"append_after_reads", append_after_reads, false},
    {"fill", fill, true},
    {"erase", erase, true},
    {"erase_cell", erase_cell, false},
    {"corrupt", corrupt, false},
    {"no_data", no_data, false},
    {"refuse_cell", refuse_cell, false},
    {"overwrite", overwrite, false},
    {"billing", billing, true},
    {"pointer", pointer, false},
    {"records", records, false},
    {"archives", describe, true},
};

bool ring_control(SimMeter *meter, const char *op, const cJSON *args, cJSON *reply)
{
    size_t index = 0;
    while (index < COUNT_OF(operations) && strcmp(operations[index].name, op) != 0)
        index++;
    if (index == COUNT_OF(operations))
        return false;

    const char *name = sim_arg_text(args, "archive", NULL);
    bool all = !name && operations[index].all_by_default;
    bool found = all;
    for (size_t i = 0; i < meter->ring_count; i++) {
        if (all || (name && strcmp(meter->rings[i]->spec.name, name) == 0)) {
            operations[index].run(meter->rings[i], args, reply);
            found = true;
        }
    }
    if (!found)
        fail("\"archive\" must name an archive of this %s: the operation \"archives\" lists them",
             meter->type->name);
    return true;
}
