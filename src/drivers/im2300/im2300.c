/* IM2300 series A, a computer of heat, flow and gas whose passport says what its 31 channels are. */
#include "im2300.h"

#include "../switches.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/text.h"

#include <stdlib.h>
#include <string.h>

#define READ_CLOCK 0xC5
#define CLOCK_SIZE 5
#define TIMER_OFFSET 124
#define FIRMWARE_OFFSET 43
#define FIRMWARE_SIZE 17
#define NEAR_SECONDS (7 * SECONDS_PER_DAY)

static bool is_text(const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size && bytes[i] != 0; i++)
        if (bytes[i] < ' ')
            return false;
    return true;
}

static enum status im_identify(struct meter *meter, struct identity *identity, struct error *error)
{
    enum status status = im_reload(meter, IM_WRITE_CODES, false, error);
    if (status == STATUS_BAD_REPLY && !meter->is_identified) {
        /* A program that has just ended may have left a transfer open, which took us for its peer. */
        line_pause(meter->peer.line, clock_now_us() + IM_STOP_SILENCE_US);
        status = im_reload(meter, IM_WRITE_CODES, false, error);
    }
    if (status == STATUS_OK)
        status = im_reload(meter, IM_HARDWARE, true, error);
    if (status != STATUS_OK)
        return status;
    const uint8_t *serial = im_bytes(meter, IM_HARDWARE) + IM_SERIAL_OFFSET;
    const uint8_t *firmware = im_bytes(meter, IM_WRITE_CODES) + FIRMWARE_OFFSET;
    if (!is_text(serial, IM_SERIAL_SIZE) || !is_text(firmware, FIRMWARE_SIZE))
        return error_set(
            error, STATUS_WRONG_MODEL,
            "the device at address %s gives no serial number and version as text, so it is not an "
            "IM2300 of series A; check the address and the model",
            peer_address(&meter->peer).text);
    text_from_cp1251(serial, IM_SERIAL_SIZE, identity->serial);
    text_from_cp1251(firmware, FIRMWARE_SIZE, identity->firmware);
    return STATUS_OK;
}

static bool is_running_clock(const void *context, const uint8_t *bytes)
{
    (void)context;
    return !bytes_all(bytes, CLOCK_SIZE, 0);
}

static enum status read_timer(struct meter *meter, uint8_t bytes[CLOCK_SIZE], struct error *error)
{
    const struct im_shape shape = {.size = CLOCK_SIZE, .is_plausible = is_running_clock};
    return im_ask(meter, READ_CLOCK, &shape, bytes, error);
}

static bool is_near(uint32_t first, uint32_t second)
{
    return llabs((int64_t)first - second) <= NEAR_SECONDS;
}

static enum status im_read_clock(struct meter *meter, int64_t *wall, struct error *error)
{
    const struct im_state *state = meter->state;
    uint8_t bytes[CLOCK_SIZE] = {0};
    enum status status = read_timer(meter, bytes, error);
    const uint32_t first = bytes_le32(bytes);
    if (status == STATUS_OK && !state->came_clean)
        status = read_timer(meter, bytes, error);
    if (status != STATUS_OK)
        return status;
    if (!is_near(first, bytes_le32(bytes)))
        return error_set(error, STATUS_BAD_REPLY,
                         "two readings of the IM2300's clock differ; check the line");
    if (im_inspect(NULL, bytes, wall) != RECORD_VALID)
        return error_set(error, STATUS_BAD_REPLY, "the IM2300's clock is not set; set it with sync-time");
    return STATUS_OK;
}

/* Readings move, so two cannot be compared. But one that is framed a byte out has a wild timer. */
static enum status read_current(struct meter *meter, struct error *error)
{
    struct im_state *state = meter->state;
    enum status status = im_reload(meter, IM_CURRENT, false, error);
    const uint32_t timer = bytes_le32(state->bytes.current + TIMER_OFFSET);
    if (status == STATUS_OK && !is_near(timer, state->timer)) {
        uint8_t clock[CLOCK_SIZE];
        status = read_timer(meter, clock, error);
        if (status == STATUS_OK && !is_near(timer, bytes_le32(clock)))
            return error_set(error, STATUS_BAD_REPLY,
                             "a reading's time is far from the IM2300's own clock, so it was damaged on the "
                             "way; check the line's wiring and termination");
    }
    if (status == STATUS_OK)
        state->timer = timer;
    return status;
}

/* The codec knows CP1251. These runs of letters lie elsewhere in CP866. */
static void recode(uint8_t *text, size_t size, bool to_meter)
{
    static const struct {
        uint8_t first[2], count; /* in CP866, in CP1251 */
    } runs[] = {{{0x80, 0xC0}, 48}, {{0xE0, 0xF0}, 16}, {{0xF0, 0xA8}, 1}, {{0xF1, 0xB8}, 1}};
    const bool is_erased = bytes_all(text, size, UINT8_MAX);
    for (size_t i = 0; !is_erased && i < size; i++) {
        const uint8_t letter = text[i];
        text[i] = letter < 0x80 ? letter : '?';
        for (size_t run = 0; run < COUNT_OF(runs); run++) {
            const int place = letter - runs[run].first[to_meter];
            if (place >= 0 && place < runs[run].count)
                text[i] = (uint8_t)(runs[run].first[!to_meter] + place);
        }
    }
}

static bool is_cp866(const struct meter *meter, const struct point *point)
{
    return point->encoding == ENCODING_STRING && switch_is(meter->base, "text", "cp866");
}

static enum status write_point(struct meter *meter, const struct point *point, const uint8_t *units,
                               struct error *error)
{
    uint8_t bytes[POINT_MAX_SIZE];
    memcpy(bytes, units, point->size);
    if (is_cp866(meter, point))
        recode(bytes, point->size, true);
    return im_write(meter, point, bytes, error);
}

static bool prepare(struct model *model, struct error *error)
{
    static const char *const texts[] = {"cp1251", "cp866", NULL};
    static const struct switch_rule rules[] = {
        {.key = "apply_multiplier", .type = SWITCH_FLAG},
        {.key = "cache_seconds", .type = SWITCH_INTEGER, .max = INT32_MAX},
        {.key = "damaged_frames_limit", .type = SWITCH_INTEGER, .max = INT32_MAX},
        {.key = "first_block", .type = SWITCH_INTEGER, .max = 249},
        {.key = "empty_run", .type = SWITCH_INTEGER, .min = 2, .max = INT32_MAX},
        {.key = "archived_rows", .type = SWITCH_INTEGERS, .min = 1, .max = IM_CHANNELS},
        {.key = "text", .type = SWITCH_CHOICE, .choices = texts},
        {.key = "sums", .type = SWITCH_OTHER},
        {.key = "units", .type = SWITCH_OTHER},
        {.key = "kinds", .type = SWITCH_OTHER},
        {.key = "constants", .type = SWITCH_OTHER},
        {.key = "inputs", .type = SWITCH_OTHER},
    };
    return switches_check(model, rules, COUNT_OF(rules), error) && im_check_sums(model, error);
}

static enum status im_read(struct meter *meter, uint8_t table, uint32_t address, uint32_t units, uint8_t *out,
                           struct error *error)
{
    enum status status;
    if (im_blocks[table].read_command == 0)
        return error_set(error, STATUS_NO_ADDRESS, "an IM2300's %s block cannot be read",
                         im_tables[table].name);
    if (table == IM_CURRENT)
        status = read_current(meter, error);
    else if (meter->reads_afresh)
        status = im_reload_for_point(meter, table, error);
    else
        status = im_load(meter, table, error);
    if (status != STATUS_OK)
        return status;
    memcpy(out, im_bytes(meter, table) + address, units);
    for (size_t i = 0; i < meter->model->points.count; i++) {
        const struct point *point = &meter->model->points.items[i];
        if (point->table == table && point->position >= address &&
            point->position + point->size <= address + units && is_cp866(meter, point))
            recode(out + (point->position - address), point->size, false);
    }
    return STATUS_OK;
}

static const struct wire_protocol wire = {
    .name = "IM2300",
    .binary.tail_size = 1,
    .marks_address = true,
    .slowest_reply_ms = 1000,
    .repeats_only_at_once = true,
};

static const struct scan_traits scan_traits = {
    .rates = {9600, 57600, 19200, 38400}, .common_rates = 2, .wait_ms = 30};

const struct driver im2300_driver = {
    .protocol = {.name = "im2300", .tables = im_tables, .table_count = IM_TABLES, .reads_archives = true},
    .wire = &wire,
    .addresses = PLAIN_ADDRESSES(1, UINT8_MAX),
    .scan = &scan_traits,
    .password = {"a number from 0 to 65535, in quotes", 1, 5, UINT16_MAX},
    .state_size = sizeof(struct im_state),
    .makes_points = true,
    .advice = {"in the model file, try driver.apply_multiplier = true, or mend the `unit` and size of the passport's code in driver.units", "driver.sums"},
    .prepare = prepare,
    .identify = im_identify,
    .read = im_read,
    .adapt = im_adapt,
    .unlock = im_unlock,
    .write = write_point,
    .read_clock = im_read_clock,
    .write_clock = im_write_clock,
    .stream = im_stream,
    .inspect = im_inspect,
};
