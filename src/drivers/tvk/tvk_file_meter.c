/* A TVK whose line is a USB-stick file. */
#include "tvk_file.h"

#include "tvk.h"

#include "heat2mqtt/util/bytes.h"

#include <stdlib.h>
#include <string.h>

enum { MONTH_REGISTER = 1, DAY_REGISTER = 2 };

/* How an archive's cells map to its set's blocks. */
struct file_ring {
    struct ring_position position;
    uint32_t first_cell; /* the cell that block 0 holds */
    bool is_guessed;     /* the file's pointers did not describe this set */
};

struct file_state {
    struct driver driver;
    struct tvk_file file;
    bool registers_swapped;
    struct file_ring rings[TVK_FILE_ARCHIVES];
};

static const uint8_t *block_of(const struct tvk_file_set *set, uint32_t block)
{
    return set->bytes + (size_t)block * set->block_size;
}

/* The vendor does not give the registers' byte order here. Both tables start with a date, which tells. */
static bool is_swapped(const struct tvk_file_set *set)
{
    if (set->blocks <= DAY_REGISTER)
        return false;
    const uint8_t *month = block_of(set, MONTH_REGISTER), *day = block_of(set, DAY_REGISTER);
    return month[1] == 0 && day[1] == 0 && month[0] >= 1 && month[0] <= 12 && day[0] >= 1 && day[0] <= 31;
}

/* Registers that the file lacks read as zero. */
static enum status read_registers(struct meter *meter, uint8_t table, uint32_t address, uint32_t units,
                                  uint8_t *out, struct error *error)
{
    (void)error;
    const struct file_state *state = meter->state;
    const struct tvk_file_set *set = table == TABLE_INPUT ? &state->file.input : &state->file.holding;
    for (size_t i = 0; i < 2 * (size_t)units; i++)
        out[i] = address + i / 2 < set->blocks ? block_of(set, address)[i ^ state->registers_swapped] : 0;
    return STATUS_OK;
}

static enum status identify(struct meter *meter, struct identity *identity, struct error *error)
{
    const struct file_state *state = meter->state;
    if (state->file.identity.blocks > 0)
        tvk_parse_id(state->file.identity.bytes, TVK_ID_SIZE, identity);
    return modbus_meter_read_serial(meter, identity, error);
}

static enum status locate(struct meter *meter, const struct archive *archive, struct ring_position *position,
                          struct error *error)
{
    const struct file_state *state = meter->state;
    if (archive->code >= TVK_FILE_ARCHIVES)
        return error_set(error, STATUS_FAILED, "a USB-stick file has no place for archive %s", archive->name);
    *position = state->rings[archive->code].position;
    return STATUS_OK;
}

static enum status fetch(struct meter *meter, const struct archive *archive, uint32_t cell, uint32_t count,
                         uint8_t *out, struct error *error)
{
    (void)error;
    const struct file_state *state = meter->state;
    const struct file_ring *ring = &state->rings[archive->code];
    const struct tvk_file_set *set = &state->file.archives[archive->code];
    for (uint32_t i = 0; i < count; i++, out += archive->record_size) {
        const uint32_t block = (cell + i + ring->position.cells - ring->first_cell) % ring->position.cells;
        if (block >= set->blocks || (ring->is_guessed && bytes_all(block_of(set, block), set->block_size, 0)))
            memset(out, 0xFF, archive->record_size);
        else
            memcpy(out, block_of(set, block), archive->record_size);
    }
    return STATUS_OK;
}

/* With no pointers to go by: the block after the longest step back in time, counting round the end. */
static uint32_t oldest_block(const struct tvk_file_set *set, const struct archive *archive)
{
    uint32_t oldest = 0;
    int64_t previous = TIME_UNKNOWN, longest = 0;
    for (uint32_t i = 0; i < 2 * set->blocks; i++) {
        int64_t wall = 0;
        if (tvk_inspect(archive, block_of(set, i % set->blocks), &wall) != RECORD_VALID)
            continue;
        if (previous != TIME_UNKNOWN && previous - wall > longest) {
            longest = previous - wall;
            oldest = i % set->blocks;
        }
        previous = wall;
    }
    return oldest;
}

/* The vendor does not say whether a set is the ring's cells or only its records, in order. The number of
 * blocks tells: a ring always has one cell more than it can have records. */
static struct file_ring map_ring(struct meter *meter, const struct archive *archive,
                                 const struct tvk_file_set *set)
{
    struct file_ring ring = {0};
    struct ring_position *position = &ring.position;
    struct error ignored;
    if (set->blocks == 0 || set->block_size != archive->record_size)
        return (struct file_ring){.position = {.cells = 1, .empty = true}};
    if (tvk_locate(meter, archive, position, &ignored) == STATUS_OK && position->capacity > 0) {
        if (set->blocks == position->cells)
            return ring;
        ring.first_cell = position->oldest;
        if (set->blocks == (position->newest + 1 + position->cells - position->oldest) % position->cells)
            return ring;
    }
    const uint32_t oldest = oldest_block(set, archive);
    return (struct file_ring){.is_guessed = true,
                              .position = {.cells = set->blocks,
                                           .capacity = set->blocks,
                                           .newest = (oldest + set->blocks - 1) % set->blocks,
                                           .oldest_known = true,
                                           .oldest = oldest}};
}

static enum status name_energy_unit(struct meter *meter, const struct driver *live, struct error *error)
{
    const struct tvk_file_set *holding = &((const struct file_state *)meter->state)->file.holding;
    const struct point *unit = modbus_meter_point(meter, "energy_unit", error);
    if (!unit)
        return STATUS_FAILED;
    if (point_address(meter->model, unit) >= holding->blocks)
        return tvk_use_energy_unit(meter, "unknown", error);
    if (live->adapt(meter, error) == STATUS_OK)
        return STATUS_OK;
    return error_prefix(error, "offset %zu: ", holding->offset + unit->position);
}

struct meter *tvk_file_meter(const struct tvk_file *file, const struct meter_options *options,
                             struct error *error)
{
    struct meter *meter = meter_new(options, NULL);
    const struct driver *live = meter->driver;
    if (live->inspect != tvk_inspect) {
        error_set(error, STATUS_INVALID, "model %s must have protocol = \"tvk\" to decode a USB-stick file",
                  options->model->name);
        meter_free(meter);
        return NULL;
    }
    struct file_state *state = memory_zeroed(1, sizeof *state);
    state->file = *file;
    state->registers_swapped = is_swapped(&file->holding) || is_swapped(&file->input);
    state->driver = (struct driver){.protocol = live->protocol,
                                    .wire = live->wire,
                                    .identify = identify,
                                    .read = read_registers,
                                    .locate = locate,
                                    .fetch = fetch,
                                    .inspect = live->inspect,
                                    .id_stamp = live->id_stamp,
                                    .explain = live->explain};
    free(meter->state);
    meter->state = state;
    meter->driver = &state->driver;

    if (meter_identify(meter, error) != STATUS_OK || name_energy_unit(meter, live, error) != STATUS_OK ||
        meter_read_channel_states(meter, error) != STATUS_OK ||
        meter_sweep(meter, SWEEP_POINTERS, error) != STATUS_OK) {
        meter_free(meter);
        return NULL;
    }
    for (size_t i = 0; i < meter->model->archive_count; i++) {
        const struct archive *archive = &meter->model->archives[i];
        if (archive->code < TVK_FILE_ARCHIVES)
            state->rings[archive->code] = map_ring(meter, archive, &file->archives[archive->code]);
    }
    return meter;
}

static struct meter *open_file(const uint8_t *bytes, size_t size, const struct meter_options *options,
                               struct error *error)
{
    struct tvk_file file;
    return tvk_file_parse(bytes, size, &file, error) == STATUS_OK ? tvk_file_meter(&file, options, error)
                                                                  : NULL;
}

static enum file_content content(const struct meter *meter, const struct archive *archive)
{
    const struct tvk_file *file = &((const struct file_state *)meter->state)->file;
    if (archive->code >= TVK_FILE_ARCHIVES || !file->archives[archive->code].bytes)
        return FILE_LACKS_ARCHIVE;
    return file->archives[archive->code].blocks > 0 ? FILE_HAS_RECORDS : FILE_HAS_EMPTY_ARCHIVE;
}

const struct file_importer tvk_importer = {.kind = "TVK", .open = open_file, .content = content};
