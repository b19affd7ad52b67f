/* Copies of the IM2300's blocks. Together they take over ten seconds at 9600 baud, so each is read
 * again only when its write code changes or its copy grows old. */
#include "im2300.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"

#include <string.h>

#define MAX_READS 5
#define FIRST_TRIES 3
#define UNCONFIRMED_SECONDS 60
#define MAX_MISSES 7 /* each doubles the wait for the next try, from a minute to an hour */
#define DEFAULT_CACHE_SECONDS 3600
#define DEFAULT_DAMAGE_LIMIT 3
#define DAMAGE_MEMORY_US (3600 * US_PER_SECOND)

#define TABLE(table, text, size, read, write, ...)                                                           \
    [table] = {.name = #text, .unit_size = 1, .max_units = (size), .whole = true, .writable = (write) != 0},
#define BLOCK(table, name, size, ...) [table] = {__VA_ARGS__},
#define OFFSET(table, name, ...) [table] = offsetof(struct im_bytes, name),
const struct table im_tables[IM_TABLES] = {IM_BLOCKS(TABLE)};
const struct im_block im_blocks[IM_TABLES] = {IM_BLOCKS(BLOCK)};
static const size_t offsets[IM_TABLES] = {IM_BLOCKS(OFFSET)};

uint8_t *im_bytes(const struct meter *meter, enum im_table table)
{
    struct im_state *state = meter->state;
    return (uint8_t *)&state->bytes + offsets[table];
}

uint32_t im_row_address(enum im_table table, size_t row)
{
    return im_blocks[table].rows.first + (uint32_t)row * im_blocks[table].rows.size;
}

const uint8_t *im_row(const struct meter *meter, enum im_table table, size_t row)
{
    return im_bytes(meter, table) + im_row_address(table, row);
}

uint64_t im_layout(const struct meter *meter, enum im_table table)
{
    const struct im_rows *rows = &im_blocks[table].rows;
    uint64_t hash = bytes_hash(BYTES_HASH_START, im_bytes(meter, table), rows->key_size ? rows->first : 0);
    for (size_t row = 0; row < rows->count; row++)
        hash = bytes_hash(hash, im_row(meter, table, row), rows->key_size);
    return hash;
}

static const uint8_t *write_code(const struct meter *meter, enum im_table table)
{
    return im_bytes(meter, IM_WRITE_CODES) + IM_WRITE_CODE_SIZE * im_blocks[table].write_code;
}

bool im_copy_is_current(const struct meter *meter, enum im_table table)
{
    const struct im_state *state = meter->state;
    return state->copies[table].is_held && im_blocks[table].write_code >= 0 &&
           memcmp(state->copies[table].write_code, write_code(meter, table), IM_WRITE_CODE_SIZE) == 0;
}

bool im_passport_changed(const struct meter *meter)
{
    const struct im_state *state = meter->state;
    return state->adapted_hash == 0 ||
           memcmp(state->adapted_code, write_code(meter, IM_PASSPORT), IM_WRITE_CODE_SIZE) != 0;
}

static int driver_integer(const struct meter *meter, const char *key, int fallback)
{
    const config_setting_t *section = model_driver_section(meter->base);
    if (section)
        config_setting_lookup_int(section, key, &fallback);
    return fallback;
}

void im_note_damage(struct meter *meter, bool is_damaged)
{
    struct im_state *state = meter->state;
    const int64_t now = clock_now_us();
    if (now - state->damaged_us > DAMAGE_MEMORY_US)
        state->damaged_frames = 0;
    if (is_damaged) {
        state->damaged_frames += state->damaged_frames < UINT32_MAX;
        state->damaged_us = now;
    }
}

bool im_is_unanswered(enum status status)
{
    return status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY;
}

/* For each damaged frame that the sum lets through it catches 255, so those tell when to distrust it. */
bool im_line_is_poor(const struct meter *meter)
{
    const struct im_state *state = meter->state;
    return (int64_t)state->damaged_frames >=
           driver_integer(meter, "damaged_frames_limit", DEFAULT_DAMAGE_LIMIT);
}

enum status im_ask(struct meter *meter, uint8_t command, const struct im_shape *shape, uint8_t *out,
                   struct error *error)
{
    struct im_state *state = meter->state;
    enum status status;
    int attempts = 0;
    do {
        status = im_request(&meter->peer, command, shape, out, &state->came_clean, error);
        im_note_damage(meter, status == STATUS_BAD_REPLY);
    } while (im_is_unanswered(status) && attempts++ < meter->peer.retries);
    return status;
}

enum status im_ask_until_agreed(struct meter *meter, uint8_t command, const struct im_shape *shape,
                                bool has_first, uint8_t *out, struct error *error)
{
    uint8_t next[IM_MAX_FRAME];
    for (int reads = 0; reads < MAX_READS; reads++) {
        const enum status status = im_ask(meter, command, shape, next, error);
        if (status != STATUS_OK || ((has_first || reads > 0) && memcmp(out, next, shape->size) == 0))
            return status;
        memcpy(out, next, shape->size);
    }
    return error_set(error, STATUS_BAD_REPLY,
                     "no two of %d replies to command 0x%02X agree; check the line's wiring and termination",
                     MAX_READS, command);
}

/* A line held at zero gives zeros, and their sum is right. */
static bool is_plausible(const void *context, const uint8_t *bytes)
{
    const enum im_table table = *(const enum im_table *)context;
    if (table == IM_PASSPORT)
        return bytes[IM_ARCHIVED_OFFSET] > 1 && bytes[IM_ARCHIVED_OFFSET] <= IM_CHANNELS + 1 &&
               bytes[IM_BILLING_HOUR_OFFSET] < 24;
    const bool is_never_empty = table == IM_CURRENT || table == IM_WRITE_CODES || table == IM_HARDWARE;
    return !is_never_empty || !bytes_all(bytes, im_tables[table].max_units, 0);
}

enum status im_reload(struct meter *meter, enum im_table table, bool must_agree, struct error *error)
{
    struct im_state *state = meter->state;
    struct im_copy *copy = &state->copies[table];
    const size_t size = im_tables[table].max_units;
    const uint8_t command = im_blocks[table].read_command;
    const struct im_shape shape = {size + 1, is_plausible, &table};
    uint8_t bytes[IM_MAX_FRAME];
    enum status status = im_ask(meter, command, &shape, bytes, error);
    if (status != STATUS_OK)
        return status;

    bool is_confirmed = copy->is_held && memcmp(bytes, im_bytes(meter, table), size) == 0;
    const bool is_doubtful =
        table != IM_CURRENT && (!state->came_clean || im_line_is_poor(meter) || bytes_all(bytes, size, 0));
    if (!is_confirmed && (must_agree || is_doubtful)) {
        status = im_ask_until_agreed(meter, command, &shape, true, bytes, error);
        if (status != STATUS_OK)
            return status;
        is_confirmed = true;
    }
    memcpy(im_bytes(meter, table), bytes, size);
    *copy = (struct im_copy){.is_held = true,
                             .is_confirmed = is_confirmed,
                             .read_us = clock_now_us(),
                             .adapted_layout = copy->adapted_layout};
    if (im_blocks[table].write_code >= 0)
        memcpy(copy->write_code, write_code(meter, table), IM_WRITE_CODE_SIZE);
    return STATUS_OK;
}

enum status im_reload_for_point(struct meter *meter, enum im_table table, struct error *error)
{
    const struct im_state *state = meter->state;
    const enum status status = im_reload(meter, table, true, error);
    if (status != STATUS_OK || im_layout(meter, table) == state->copies[table].adapted_layout)
        return status;
    meter->settings_stale = true;
    return error_set(error, STATUS_BUSY, "the IM2300's %s block has just been rearranged; try again",
                     im_tables[table].name);
}

static enum status lacking(enum im_table table, struct error *error)
{
    return error_set(error, STATUS_REFUSED, "this IM2300 does not give its %s block (command 0x%02X)",
                     im_tables[table].name, im_blocks[table].read_command);
}

/* Readings need only the passport: another block that never comes must not hold them up. */
static enum status do_without(struct meter *meter, enum im_table table, struct error *error)
{
    struct im_copy *copy = &((struct im_state *)meter->state)->copies[table];
    const enum status status = im_reload(meter, IM_HARDWARE, true, error);
    if (status != STATUS_OK)
        return status;
    lacking(table, error);
    if (copy->misses == 0)
        log_warning("address %s: %s; its settings are left out until it does",
                    peer_address(&meter->peer).text, error->text);
    if (copy->misses < MAX_MISSES)
        copy->misses++;
    copy->read_us = clock_now_us();
    return STATUS_REFUSED;
}

static enum status put_off(struct meter *meter, enum im_table table, struct error *error)
{
    meter->settings_put_off = true;
    return error_set(error, STATUS_REFUSED, "the IM2300's %s block is left for later", im_tables[table].name);
}

static bool must_give_way(const struct meter *meter)
{
    const struct meter_hooks *hooks = &meter->hooks;
    return meter->patience_us != CLOCK_NEVER && hooks->line_wanted && hooks->line_wanted(hooks->context);
}

/* The tries are counted here, so that each can be weighed against the owner's patience. */
static enum status load_first_copy(struct meter *meter, enum im_table table, struct error *error)
{
    const struct im_copy *copies = ((struct im_state *)meter->state)->copies;
    const bool is_retry = copies[table].misses > 0;
    int most_tries = FIRST_TRIES;
    for (enum im_table other = 0; other < IM_TABLES; other++)
        most_tries = copies[other].misses > 0 ? 1 : most_tries;
    const uint8_t retries = meter->peer.retries;
    enum status status = STATUS_TIMEOUT;
    for (int tries = 0; tries < most_tries && im_is_unanswered(status); tries++) {
        if (clock_now_us() >= meter->patience_us || (tries > 0 && must_give_way(meter)))
            return put_off(meter, table, error);
        meter->peer.retries = 0;
        status = im_reload(meter, table, false, error);
        meter->peer.retries = retries;
    }
    if (!im_is_unanswered(status))
        return status;
    if (!is_retry && meter->patience_us != CLOCK_NEVER)
        meter->patience_us = 0;
    return do_without(meter, table, error);
}

enum status im_load(struct meter *meter, enum im_table table, struct error *error)
{
    const struct im_copy *copy = &((struct im_state *)meter->state)->copies[table];
    const int64_t age = (clock_now_us() - copy->read_us) / US_PER_SECOND;
    /* Constants can be written without a change of their code, so no copy is kept for ever. */
    const int64_t longest = driver_integer(meter, "cache_seconds", DEFAULT_CACHE_SECONDS);
    if (im_copy_is_current(meter, table) && age < longest &&
        (copy->is_confirmed || age < UNCONFIRMED_SECONDS))
        return STATUS_OK;
    if (copy->misses > 0 && age < UNCONFIRMED_SECONDS << (copy->misses - 1))
        return lacking(table, error);

    if (table <= IM_PASSPORT || copy->is_held)
        return im_reload(meter, table, table == IM_PASSPORT || table == IM_HARDWARE, error);
    return load_first_copy(meter, table, error);
}
