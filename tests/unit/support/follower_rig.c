/* Plays the meter and the store for a follower. */
#include "follower_rig.h"

#include "check.h"
#include "dice.h"

#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/util/bytes.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct world world;

static uint32_t capacity(void)
{
    return world.kind == WITH_TAIL ? CELLS - 1 : CELLS;
}

void world_append(uint32_t count)
{
    while (count-- > 0) {
        world.stamp += SECONDS_PER_HOUR;
        bytes_put_be32(world.cells[world.head], (uint32_t)world.stamp);
        bytes_put_be32(world.cells[world.head] + 4, ++world.written);
        world.head = (world.head + 1) % CELLS;
        world.held += world.held < capacity();
    }
}

void world_erase(void)
{
    if (world.kind != WITH_TAIL) /* that kind only moves its pointers */
        memset(world.cells, 0, sizeof world.cells);
    world.head = world.held = 0;
}

bool world_strikes(enum mischief mischief, uint32_t one_in)
{
    return (world.mischief & mischief) && dice_roll(&world.dice, one_in) == 0;
}

static enum status exchange(struct error *error)
{
    if (world_strikes(RACES, 25))
        world_append(1 + dice_roll(&world.dice, 2));
    return world_strikes(FAILURES, 40) ? error_set(error, STATUS_TIMEOUT, "silence") : STATUS_OK;
}

static enum status read_pointers(struct meter *meter, uint8_t table, uint32_t address, uint32_t units,
                                 uint8_t *out, struct error *error)
{
    (void)meter, (void)table, (void)address;
    const enum status status = exchange(error);
    memset(out, 0, 2 * units);
    world.told_head = world.head;
    world.told_held = world.held;
    world.told_written = world.written;
    return status;
}

static enum status locate(struct meter *meter, const struct archive *archive, struct ring_position *position,
                          struct error *error)
{
    (void)meter, (void)archive, (void)error;
    *position = (struct ring_position){.cells = CELLS,
                                       .capacity = capacity(),
                                       .empty = world.told_held == 0,
                                       .newest = (world.told_head + CELLS - 1) % CELLS};
    if (world.kind == WITH_TAIL) {
        position->oldest_known = true;
        position->oldest = (world.told_head + CELLS - world.told_held) % CELLS;
    } else {
        position->mark = world.told_written;
    }
    return STATUS_OK;
}

static enum status fetch(struct meter *meter, const struct archive *archive, uint32_t cell, uint32_t count,
                         uint8_t *out, struct error *error)
{
    (void)meter;
    assert_true(count <= archive->per_request && cell + count <= CELLS);
    if (++world.fetches == world.lost_fetch || (world.silent_cells >> cell & ((1U << count) - 1)))
        return error_set(error, world.pleads_busy ? STATUS_BUSY : STATUS_TIMEOUT, "no cell");
    const enum status status = exchange(error);
    memcpy(out, world.cells[cell], (size_t)count * RECORD_SIZE);
    return status;
}

static enum status stream(struct meter *meter, const struct archive *archive, record_visitor visit,
                          void *context, enum stream_end *end, struct error *error)
{
    (void)meter, (void)archive;
    world.fetches++;
    const enum status status = exchange(error);
    *end = world.held == CELLS ? STREAM_FULL : STREAM_EXHAUSTED;
    for (uint32_t age = 1; age <= world.held && *end != STREAM_STOPPED; age++) {
        if (world_strikes(FAILURES, 300)) {
            *end = STREAM_SILENT;
            break;
        }
        if (!visit(context, world.cells[(world.head + CELLS - age) % CELLS]))
            *end = STREAM_STOPPED;
    }
    return status;
}

static enum status read_clock(struct meter *meter, int64_t *wall, struct error *error)
{
    (void)meter, (void)error;
    *wall = world.stamp + 1;
    return STATUS_OK;
}

static enum record_state inspect(const struct archive *archive, const uint8_t *raw, int64_t *wall)
{
    (void)archive;
    *wall = bytes_be32(raw);
    return *wall ? RECORD_VALID : RECORD_ERASED;
}

static const struct table tables[] = {{.name = "input", .unit_size = 2, .max_units = 125}};
static enum status identify(struct meter *meter, struct identity *identity, struct error *error)
{
    (void)meter, (void)error;
    *identity = world.identity;
    return STATUS_OK;
}

static const struct driver driver = {
    .wire = &(const struct wire_protocol){.name = "made up"},
    .protocol = {.name = "modbus", .tables = tables, .table_count = 1, .reads_archives = true},
    .identify = identify,
    .read = read_pointers,
    .read_clock = read_clock,
    .locate = locate,
    .fetch = fetch,
    .stream = stream,
    .inspect = inspect,
};

static enum status look_up(void *context, const char *archive, uint64_t print, int64_t utc,
                           struct known_cell *known, struct error *error)
{
    (void)context, (void)archive, (void)utc, (void)error;
    size_t order = world.seen_count;
    while (order > 0 && world.seen[order - 1] != print)
        order--;
    *known =
        (struct known_cell){.use = order ? world.uses[order - 1] : USE_PUBLISHED, .order = (int64_t)order};
    return STATUS_OK;
}

static bool has_seen(void *context, const char *archive, uint64_t print)
{
    struct known_cell known;
    look_up(context, archive, print, TIME_UNKNOWN, &known, NULL);
    return known.order > 0 || print == world.skipped_print;
}

static void take_record(const struct archive_entry *entry)
{
    const uint32_t number = bytes_be32(entry->raw + 4);
    assert_int_equal(entry->record->seq, ++world.records);
    assert_false(world.delivered[number]);
    if (entry->record->is_late) {
        world.late++;
        world.delivered[number] = true;
        return;
    }
    assert_in_range(number, world.last_number + 1, world.written);
    if (world.last_number > 0 && !world.excused && !world.skipped_print)
        assert_int_equal(number, world.last_number + 1);
    world.excuses += world.last_number > 0 && number > world.last_number + 1;
    world.delivered[number] = true;
    world.last_number = number;
    world.excused = false;
}

static enum status commit(void *context, const struct archive_batch *batch, struct error *error)
{
    (void)context;
    if (world_strikes(FAILURES, 10))
        return error_set(error, STATUS_FULL, "no room");
    for (const struct archive_entry *entry = batch->entries; entry < batch->entries + batch->count; entry++) {
        assert_true(world.seen_count < MAX_RECORDS);
        world.uses[world.seen_count] = entry->use;
        world.seen[world.seen_count++] = entry->print;
        if (entry->kind == ENTRY_RECORD)
            take_record(entry);
        if (entry->kind == ENTRY_EVENT) {
            world.gaps += strstr(entry->payload, "archive_gap") != NULL;
            world.resets += strstr(entry->payload, "archive_reset") != NULL;
            world.corruptions += strstr(entry->payload, "record_corrupt") != NULL;
            world.excused = true;
        }
    }
    world.cursor = batch->cursor;
    return STATUS_OK;
}

static const struct protocol *find_protocol(const char *name)
{
    (void)name;
    return &driver.protocol;
}

void follower_rig_restart(struct follower_rig *rig)
{
    follower_free(rig->follower);
    rig->follower =
        follower_new(rig->meter, 0, &world.cursor,
                     &(struct follower_sink){.has_seen = has_seen, .commit = commit, .look_up = look_up});
}

void follower_rig_open(struct follower_rig *rig, enum kind kind, unsigned mischief, uint64_t seed)
{
    static const char *const accesses[] = {"ring", "ring", "blind_ring", "stream"};
    char text[512];
    struct error error;
    snprintf(
        text, sizeof text,
        "name = \"m\"; protocol = \"modbus\";"
        "points = ({name = \"p\"; table = \"input\"; address = 0; type = \"u16\"; role = \"pointer\";});"
        "archives = ({name = \"hourly\"; access = \"%s\"; cells = %d; record_size = %d; per_request = %d;"
        "period = \"hour\"; fields = ({name = \"number\"; address = 4; type = \"u32\";});});",
        accesses[kind], CELLS, RECORD_SIZE, kind == BLIND || seed % 2 ? 4 : 1);
    world = (struct world){.kind = kind, .mischief = mischief, .dice = seed, .stamp = FIRST_STAMP};
    *rig = (struct follower_rig){
        .model = model_load(cfgfile_parse("m.cfg", text, strlen(text), &error), find_protocol, &error)};
    assert_non_null(rig->model);
    rig->options = (struct meter_options){.model = rig->model, .zone = zone_find("UTC", &error)};
    rig->meter = meter_new(&rig->options, NULL);
    rig->meter->driver = &driver;
    follower_rig_restart(rig);
}

void follower_rig_close(struct follower_rig *rig)
{
    follower_free(rig->follower);
    meter_free(rig->meter);
    model_free(rig->model);
}
