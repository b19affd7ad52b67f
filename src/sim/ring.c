/* A simulated archive: a ring of records, and a log of all that was written. */
#include "ring.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define DEFAULT_JOURNAL_ENTRIES 20
#define LONGEST_CATCH_UP 100000 /* intervals */

static int64_t fixed_seconds(const SimRing *ring)
{
    if (ring->spec.period == SIM_EVERY)
        return ring->spec.seconds ? ring->spec.seconds : 1;
    return ring->spec.period == SIM_HOURLY ? 3600 : 0;
}

/* The boundary `steps` days or months from the one in the calendar day or month of `instant`. */
static int64_t calendar_boundary(const SimRing *ring, int64_t instant, int steps)
{
    time_t wall = sim_wall_at(instant);
    struct tm parts = {0};
    gmtime_r(&wall, &parts);
    parts.tm_sec = parts.tm_min = 0;
    parts.tm_hour = ring->billing_hour;
    if (ring->spec.period == SIM_MONTHLY) {
        parts.tm_mon += steps + 1;
        parts.tm_mday = 0;
        timegm(&parts); /* finds the month's last day */
        if (ring->billing_day < parts.tm_mday)
            parts.tm_mday = ring->billing_day;
    } else {
        parts.tm_mday += steps;
    }
    return instant_of_wall(timegm(&parts));
}

static int64_t boundary_at_or_before(const SimRing *ring, int64_t instant)
{
    int64_t seconds = fixed_seconds(ring);
    if (seconds)
        return instant - (sim_wall_at(instant) % seconds + seconds) % seconds;
    int64_t boundary = calendar_boundary(ring, instant, 0);
    return boundary <= instant ? boundary : calendar_boundary(ring, instant, -1);
}

static int64_t boundary_after(const SimRing *ring, int64_t instant)
{
    if (ring->spec.period == SIM_JOURNAL)
        return NEVER;
    int64_t seconds = fixed_seconds(ring);
    if (seconds)
        return boundary_at_or_before(ring, instant) + seconds;
    int64_t boundary = calendar_boundary(ring, instant, 0);
    return boundary > instant ? boundary : calendar_boundary(ring, instant, 1);
}

static uint32_t capacity(const SimRing *ring)
{
    return ring->spec.cells - (ring->spec.spare_cell ? 1 : 0);
}

static uint8_t *cell_bytes(const SimRing *ring, uint32_t cell)
{
    return ring->bytes + cell * ring->spec.record_size;
}

static void clear_cell(SimRing *ring, uint32_t cell)
{
    memset(cell_bytes(ring, cell), ring->spec.erased, ring->spec.record_size);
    ring->cells[cell] = (Cell){0};
}

static void keep_truth(SimRing *ring, const SimRecord *record)
{
    if (ring->truth_count == MAX_RECORDS) {
        ring->truth_count = MAX_RECORDS / 2;
        for (size_t i = 0; i < ring->truth_count; i++)
            cJSON_free(ring->truths[i].values);
        memmove(ring->truths, ring->truths + ring->truth_count, ring->truth_count * sizeof(Truth));
    }
    ring->truths = grow(ring->truths, ring->truth_count, sizeof(Truth));
    ring->truths[ring->truth_count++] = (Truth){.start = record->start,
                                                .end = record->end,
                                                .stamped = record->stamped,
                                                .number = record->number,
                                                .cell = ring->head,
                                                .serial = ring->meter->serial,
                                                .values = cJSON_PrintUnformatted(record->values)};
}

static void write_record(SimRing *ring, int64_t end, const void *detail)
{
    int64_t start = ring->spec.period == SIM_JOURNAL ? end : ring->next_start;
    ring->next_start = end;
    SimRecord record = {.start = start,
                        .end = end,
                        .wall_start = sim_wall_at(start),
                        .wall_end = sim_wall_at(end),
                        .number = ring->written++,
                        .detail = detail,
                        .values = cJSON_CreateObject(),
                        .stamped = end};
    clear_cell(ring, ring->head);
    ring->spec.encode(ring->meter, &record, cell_bytes(ring, ring->head));
    ring->cells[ring->head] =
        (Cell){.used = true, .stamp = sim_wall_at(record.stamped), .number = record.number};
    keep_truth(ring, &record);
    cJSON_Delete(record.values);

    ring->head = (ring->head + 1) % ring->spec.cells;
    if (ring->count < capacity(ring))
        ring->count++;
    if (ring->spec.spare_cell)
        clear_cell(ring, ring->head);
}

static int64_t ring_option(SimRing *ring, const char *suffix, int64_t fallback, int64_t min, int64_t max)
{
    char key[64];
    snprintf(key, sizeof key, "%s%s", ring->spec.name, suffix);
    return sim_option_int(ring->meter, key, fallback, min, max);
}

SimRing *sim_ring_add(SimMeter *meter, const SimRingSpec *spec)
{
    if (meter->ring_count == MAX_RINGS)
        abort(); /* a mistake in the meter's code */
    SimRing *ring = allocate(sizeof *ring);
    *ring = (SimRing){.meter = meter, .spec = *spec, .billing_day = 1, .false_pointer = -1};
    meter->rings[meter->ring_count++] = ring;

    ring->spec.cells = (uint32_t)ring_option(ring, "_cells", spec->cells, 2, 65535);
    ring->first_cell = (uint32_t)ring_option(ring, "_first", 0, 0, ring->spec.cells - 1);
    int64_t usual = spec->period == SIM_JOURNAL ? DEFAULT_JOURNAL_ENTRIES : MAX_RECORDS;
    int64_t fill = sim_option_int(meter, "fill", usual, 0, MAX_RECORDS);
    ring->initial_fill =
        (uint32_t)ring_option(ring, "", fill < capacity(ring) ? fill : capacity(ring), 0, MAX_RECORDS);
    ring->bytes = allocate(ring->spec.cells * spec->record_size);
    ring->cells = allocate(ring->spec.cells * sizeof(Cell));
    sim_ring_erase(ring);
    return ring;
}

void ring_free(SimRing *ring)
{
    for (size_t i = 0; i < ring->truth_count; i++)
        cJSON_free(ring->truths[i].values);
    free(ring->truths);
    free(ring->cells);
    free(ring->bytes);
    free(ring);
}

static void open_interval_at(SimRing *ring, int64_t instant)
{
    ring->next_start = boundary_at_or_before(ring, instant);
    ring->next_end = boundary_after(ring, instant);
}

void ring_open_interval(SimRing *ring)
{
    open_interval_at(ring, ring->meter->now);
}

void sim_ring_erase(SimRing *ring)
{
    for (uint32_t cell = 0; cell < ring->spec.cells; cell++)
        clear_cell(ring, cell);
    ring->head = ring->count = 0;
    ring_open_interval(ring);
}

void sim_ring_erase_after(SimRing *ring, int64_t wall)
{
    while (ring->count && ring->cells[sim_ring_cell(ring, 0)].stamp > wall) {
        ring->head = sim_ring_cell(ring, 0);
        ring->count--;
        clear_cell(ring, ring->head);
    }
}

void ring_fill(SimRing *ring, uint32_t count)
{
    int64_t now = ring->meter->now;
    sim_ring_erase(ring);
    ring->head = ring->first_cell;
    if (ring->spec.period == SIM_JOURNAL) {
        for (int64_t hours = count; hours > 0; hours--)
            if (now > hours * 3600)
                write_record(ring, now - hours * 3600, NULL);
        return;
    }
    for (uint32_t i = 0; i < count && ring->next_end > 32 * 86400; i++)
        open_interval_at(ring, ring->next_start - 1);
    ring_catch_up(ring);
}

void ring_catch_up(SimRing *ring)
{
    for (; ring->next_end <= ring->meter->now; ring->next_end = boundary_after(ring, ring->next_end))
        write_record(ring, ring->next_end, NULL);
}

void ring_clock_stepped(SimRing *ring)
{
    int64_t now = ring->meter->now;
    int64_t seconds = fixed_seconds(ring);
    if (now < ring->next_start)
        ring_open_interval(ring);
    else if (seconds && (now - ring->next_end) / seconds > LONGEST_CATCH_UP)
        open_interval_at(ring, now - seconds * ring->spec.cells);
}

void ring_advance(SimRing *ring, uint32_t count)
{
    bool journal = ring->spec.period == SIM_JOURNAL;
    for (uint32_t i = 0; i < count && ring->meter->now < UINT32_MAX; i++) {
        meter_set_instant(ring->meter, (double)(journal ? ring->meter->now + 1 : ring->next_end));
        meter_catch_up(ring->meter);
        if (journal)
            sim_ring_append(ring, NULL);
    }
}

void sim_ring_append(SimRing *ring, const void *detail)
{
    write_record(ring, ring->meter->now, detail);
}

void sim_ring_set_seconds(SimRing *ring, uint32_t seconds)
{
    ring->spec.seconds = seconds;
    ring->next_end = boundary_after(ring, ring->meter->now);
}

void sim_ring_set_billing(SimRing *ring, uint8_t hour, uint8_t day)
{
    ring->billing_hour = hour % 24;
    ring->billing_day = day >= 1 && day <= 31 ? day : 1;
    ring->next_end = boundary_after(ring, ring->meter->now);
}

uint32_t sim_ring_cells(const SimRing *ring)
{
    return ring->spec.cells;
}

uint32_t sim_ring_count(const SimRing *ring)
{
    return ring->count;
}

uint32_t sim_ring_head(const SimRing *ring)
{
    return ring->head;
}

uint32_t sim_ring_tail(const SimRing *ring)
{
    return (ring->head + ring->spec.cells - ring->count) % ring->spec.cells;
}

uint32_t sim_ring_cell(const SimRing *ring, uint32_t age)
{
    return (ring->head + ring->spec.cells - 1 - age % ring->spec.cells) % ring->spec.cells;
}

int64_t sim_ring_stamp(const SimRing *ring, uint32_t cell)
{
    return cell < ring->spec.cells ? ring->cells[cell].stamp : 0;
}

uint32_t sim_ring_pointer(const SimRing *ring, uint32_t honest)
{
    return ring->false_pointer < 0 ? honest : (uint32_t)ring->false_pointer;
}

void sim_ring_read(SimRing *ring, uint32_t cell, uint8_t *out)
{
    size_t size = ring->spec.record_size;
    ring->reads++;
    if (ring->reads_until_append > 0)
        ring->reads_until_append--;

    memset(out, ring->spec.erased, size);
    if (cell >= ring->spec.cells)
        return;
    Cell *state = &ring->cells[cell];
    CellDamage damage = state->damaged_reads ? state->damage : CELL_SOUND;
    if (state->damaged_reads > 0)
        state->damaged_reads--;
    ring->meter->refuses |= damage == CELL_REFUSED;
    if (damage == CELL_ERASED || (damage == CELL_NO_DATA && !ring->spec.mark_no_data))
        return;
    memcpy(out, cell_bytes(ring, cell), size);
    if (damage == CELL_NO_DATA)
        ring->spec.mark_no_data(out);
    if (damage == CELL_CORRUPT && ring->spec.corrupt)
        ring->spec.corrupt(out);
    else if (damage == CELL_CORRUPT)
        out[size / 2] ^= 0xFF;
}
