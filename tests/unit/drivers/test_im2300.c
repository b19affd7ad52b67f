/* The IM2300's framing and archive transfers, and models built from blocks made here by its document. */
#include "drivers/im2300/im2300.h"
#include "heat2mqtt/meter/catalog.h"
#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/bytes.h"
#include "support/check.h"
#include "support/scripted_line.h"

#include <math.h>
#include <string.h>

#define BLOCK_SIZE 772

struct bench {
    struct meter_options options;
    struct meter *meter;
    struct error error;
    struct arena arena;
    uint32_t timers[16];
    size_t timer_count;
};

static struct catalog *catalog;

/* A unit that has given all its blocks, empty but for the number of channels archived. */
static int set_up(void **state)
{
    static struct bench bench;
    bench = (struct bench){.options = {.timeout_ms = PATIENT_MS, .address.number = 7}};
    bench.options.model = catalog_find(catalog, "im2300", &bench.error);
    if (!bench.options.model) {
        print_error("%s\n", bench.error.text);
        return 1;
    }
    bench.options.line = bench.options.model->line;
    bench.meter = meter_new(&bench.options, NULL);
    struct im_state *unit = bench.meter->state;
    for (size_t table = 0; table < IM_TABLES; table++)
        unit->copies[table].is_held = true;
    memset(unit->bytes.microlan, 0xFF, sizeof unit->bytes.microlan);
    unit->bytes.passport[1988] = 32;
    *state = &bench;
    return 0;
}

static int tear_down(void **state)
{
    struct bench *bench = *state;
    meter_free(bench->meter);
    arena_free(&bench->arena);
    return 0;
}

static void set_channel(struct bench *bench, size_t channel, uint8_t kind, uint8_t type_and_number,
                        uint8_t unit)
{
    uint8_t *row = im_bytes(bench->meter, IM_PASSPORT) + 64 * (channel - 1);
    row[0] = kind;
    row[1] = type_and_number;
    row[31] = unit;
}

static const struct model *adapt(struct bench *bench)
{
    if (im_adapt(bench->meter, &bench->error) != STATUS_OK)
        fail_msg("%s", bench->error.text);
    return bench->meter->model;
}

static void assert_reads(struct bench *bench, const char *name, float raw, double expected, const char *unit)
{
    const struct point *point = points_find(&adapt(bench)->points, name);
    if (!point) {
        fail_msg("there is no %s", name);
        return;
    }
    uint8_t bytes[4];
    bytes_put_le32(bytes, bytes_from_float(raw));
    const double value = point_number(point, bytes);
    if (!(fabs(value - expected) <= fabs(expected) * 2e-7))
        fail_msg("%s is %.9g, not %.9g", name, value, expected);
    assert_string_equal(point->unit ? point->unit : "", unit);
}

static void kinds_are_converted_or_keep_their_unit(void **state)
{
    static const struct {
        uint8_t kind, type_and_number, unit_code;
        const char *name;
        float raw;
        double value;
        const char *unit;
    } cases[] = {
        {0x08, 0x21, 0, "temperature_1", 61.7F, 61.7, "°C"},
        {0x10, 0x22, 1, "pressure_2", 10, 0.980665, "MPa"},
        {0x10, 0x22, 2, "pressure_2", 1000, 0.00980665, "MPa"},
        {0x10, 0x22, 3, "pressure_2", 650, 0.65, "MPa"},
        {0x10, 0x22, 4, "pressure_2", 760, 0.101325014, "MPa"},
        {0x28, 0x21, 2, "volume_flow_1", 2, 7.2, "m³/h"},
        {0x28, 0x21, 3, "volume_flow_1", 2, 120, "m³/h"},
        {0x30, 0x01, 1, "volume_1", 1.5F, 1500, "m³"},
        {0x38, 0x21, 2, "mass_flow_1", 500, 1.8, "t/h"},
        {0x40, 0x1F, 1, "mass_31", 2500, 2.5, "t"},
        {0x58, 0x01, 0, "energy_1", 12.5F, 12.5, "Gcal"},
        {0x58, 0x01, 2, "energy_1", 10, 36, "GJ"},
        {0x58, 0x01, 3, "energy_1", 1000, 3.6, "GJ"},
        {0x60, 0x21, 3, "power_1", 500, 1.8, "GJ/h"},
        {0x78, 0x41, 0, "operating_time_1", 100.30F, 100.5, "h"},
        {0x18, 0x21, 3, "pressure_difference_1", 40, 40, "kPa"},
        {0x88, 0x21, 4, "barometric_pressure_1", 750, 750, "mmHg"},
        {0x10, 0x21, 9, "channel_1", 5, 5, ""}, /* an unknown unit must not pass for MPa */
        {0x07, 0x21, 0, "channel_1", 5, 5, ""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        set_channel(*state, 1, cases[i].kind, cases[i].type_and_number, cases[i].unit_code);
        assert_reads(*state, cases[i].name, cases[i].raw, cases[i].value, cases[i].unit);
    }
}

static void a_meter_has_one_energy_unit(void **state)
{
    struct bench *bench = *state;
    set_channel(bench, 1, 0x60, 0x21, 2);
    set_channel(bench, 2, 0x58, 0x01, 0);
    set_channel(bench, 3, 0x58, 0x02, 1);
    assert_reads(bench, "power_1", 1.163F, 1, "Gcal/h");
    assert_reads(bench, "energy_2", 41.868F, 10, "Gcal");
    assert_string_equal(adapt(bench)->energy_unit, "Gcal");
}

static void archives_follow_the_passport(void **state)
{
    struct bench *bench = *state;
    for (size_t channel = 1; channel <= 4; channel++)
        set_channel(bench, channel, channel == 2 ? 0 : 0x08, 0x21, 0);
    im_bytes(bench->meter, IM_PASSPORT)[1988] = 4;
    bytes_put_le32(im_bytes(bench->meter, IM_PASSPORT) + 1984, 600);
    const struct archive *full = model_archive(adapt(bench), "full");
    assert_int_equal(full->record_size, 16);
    assert_int_equal(full->cells, 400 * 48);
    assert_int_equal(full->period_seconds, 600);
    assert_int_equal(model_archive(adapt(bench), "monthly")->cells, 6 * 48);
    assert_int_equal(points_find(&full->fields, "temperature_1")->position, 4);
    assert_int_equal(points_find(&full->fields, "temperature_1_channel_3")->position, 12);
    assert_null(points_find(&full->fields, "temperature_1_channel_4"));
}

static void constants_are_named_by_system_and_code(void **state)
{
    struct bench *bench = *state;
    const uint16_t identifiers[] = {0x0002, 0x2002, 0x0002, 0x0087, 0x015F, 0x0FFF, 0x0003};
    uint8_t *block = im_bytes(bench->meter, IM_CONSTANTS);
    block[0] = COUNT_OF(identifiers) - 1;
    for (size_t i = 0; i < COUNT_OF(identifiers); i++)
        bytes_put_le16(block + 1 + 11 * i, identifiers[i]);
    const char *const names[] = {"contract_cold_water_temperature",
                                 "system_2_contract_cold_water_temperature",
                                 "contract_cold_water_temperature_row_3",
                                 "kpr_13",
                                 "correction_frequency_15",
                                 "constant_0fff"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const struct point *point = points_find(&adapt(bench)->points, names[i]);
        assert_non_null(point);
        assert_int_equal(point->position, 3 + 11 * i);
        assert_int_equal(point->level, LEVEL_SERVICE);
    }
    assert_null(points_find(&adapt(bench)->points, "contract_barometric_pressure"));
}

/* Every kind and constant of the tables comes up, in full blocks, and no two names collide. */
static void any_blocks_give_a_model(void **state)
{
    struct bench *bench = *state;
    struct im_bytes *bytes = &((struct im_state *)bench->meter->state)->bytes;
    uint32_t seed = 1;
    for (unsigned round = 0; round < 9; round++) {
        for (size_t i = 0; i < sizeof *bytes; i++) {
            seed = seed * 1664525 + 1013904223;
            ((uint8_t *)bytes)[i] = (uint8_t)(seed >> 24);
        }
        memset(bytes->write_codes, 0, sizeof bytes->write_codes);
        memset(bytes->setpoints, 0, sizeof bytes->setpoints);
        bytes->passport[1988] = 32;
        bytes->constants[0] = 255;
        for (unsigned row = 0; row < 31; row++)
            set_channel(bench, row + 1, (uint8_t)(round * 31 + row), 0x21, 0);
        for (unsigned row = 0; row < 255; row++)
            bytes_put_le16(bytes->constants + 1 + 11 * row, (uint16_t)(round % 3 * 128 + row));
        assert_in_range(adapt(bench)->points.count, 255, MODEL_MAX_POINTS / 2);
    }
}

static enum frame_verdict judge(const char *hex)
{
    uint8_t bytes[80] = {0};
    size_t size = 0;
    const struct im_shape shape = {.size = 5};
    struct im_surroundings surroundings = {0};
    const size_t available = hex ? from_hex(hex, bytes, sizeof bytes) : sizeof bytes;
    return im_match(&(struct im_search){&shape, &surroundings}, bytes, available, &size);
}

static void sliding_invents_no_frame(void **state)
{
    (void)state;
    assert_int_equal(judge("10 20 30 40"), FRAME_PARTIAL);
    assert_int_equal(judge("10 20 30 40 A0"), FRAME_REPLY);
    assert_int_equal(judge("10 20 30 40 A0 FF"), FRAME_REPLY);
    assert_int_equal(judge("10 20 30 40 A1"), FRAME_DAMAGED);
    assert_int_equal(judge("00 10 20 02 32 64"), FRAME_DAMAGED); /* a leading 00 makes two framings fit */
    assert_int_equal(judge(NULL), FRAME_DAMAGED);                /* a run of zeros */
}

static void a_block_must_be_sent_in_0_8_seconds(void **state)
{
    (void)state;
    assert_int_equal(im_baud_needed(9), 9600);
    assert_int_equal(im_baud_needed(835), 19200);
    assert_int_equal(im_baud_needed(1024), 19200);
    assert_int_equal(im_baud_needed(2055), 38400);
    assert_int_equal(im_baud_needed(2811), 57600);
}

static const char *reply(struct bench *bench, uint8_t *bytes, size_t size, uint8_t sum_error)
{
    bytes[size - 1] = (uint8_t)(bytes_sum(bytes, size - 1) + sum_error);
    struct buffer text = {0};
    buffer_char(&text, '<');
    for (size_t i = 0; i < size; i++)
        buffer_format(&text, " %02X", bytes[i]);
    const char *step = arena_string(&bench->arena, buffer_string(&text));
    buffer_free(&text);
    return step;
}

/* Six records, of which `written` have the timers `newest`, `newest` - 1, ... */
static const char *block(struct bench *bench, uint8_t number, uint32_t newest, uint32_t written,
                         uint8_t sum_error)
{
    uint8_t bytes[BLOCK_SIZE] = {[770] = number};
    for (uint32_t i = 0; i < 6; i++)
        bytes_put_le32(bytes + 128 * i, i < written ? newest - i : UINT32_MAX);
    return reply(bench, bytes, sizeof bytes, sum_error);
}

static const char *write_codes(struct bench *bench, uint8_t passport_code)
{
    uint8_t bytes[61] = {passport_code, [43] = '1'};
    return reply(bench, bytes, sizeof bytes, 0);
}

static bool keep_timer(void *context, const uint8_t *raw)
{
    struct bench *bench = context;
    assert_true(bench->timer_count < COUNT_OF(bench->timers));
    bench->timers[bench->timer_count++] = bytes_le32(raw);
    return true;
}

static enum status stream(struct bench *bench, const char *const *steps, enum stream_end *end)
{
    struct scripted_line script;
    scripted_line_start(&script, NULL, steps);
    bench->meter->peer.line = script.peer.line;
    ((struct im_state *)bench->meter->state)->sums[1].is_settled = true; /* so no reading is asked for */
    const enum status status =
        im_stream(bench->meter, model_archive(adapt(bench), "daily"), keep_timer, bench, end, &bench->error);
    scripted_line_finish(&script);
    return status;
}

static void a_damaged_block_is_repeated_and_none_visited_twice(void **state)
{
    struct bench *bench = *state;
    enum stream_end end = STREAM_STOPPED;
    assert_int_equal(stream(bench,
                            STEPS("> 07 C3", write_codes(bench, 0), "> 07 D4", block(bench, 1, 100, 6, 0),
                                  "> 01", block(bench, 1, 100, 6, 0), "> 01", block(bench, 2, 94, 2, 1),
                                  "> FF", block(bench, 2, 94, 2, 0)),
                            &end),
                     STATUS_OK);
    assert_int_equal(end, STREAM_EXHAUSTED);
    assert_int_equal(bench->timer_count, 8);
    for (uint32_t i = 0; i < 8; i++)
        assert_int_equal(bench->timers[i], 100 - i);
}

static void a_skipped_block_is_an_error_after_bounded_repeats(void **state)
{
    struct bench *bench = *state;
    enum stream_end end = STREAM_STOPPED;
    const char *third = block(bench, 3, 88, 6, 0);
    assert_int_equal(
        stream(bench,
               STEPS("> 07 C3", write_codes(bench, 0), "> 07 D4", block(bench, 1, 100, 6, 0), "> 01", third,
                     "> FF", third, "> FF", third, "> FF", third, "> FF", third, "> FF", third),
               &end),
        STATUS_BAD_REPLY);
    assert_int_equal(bench->timer_count, 6);
}

static bool always(void *context)
{
    (void)context;
    return true;
}

static void a_waiting_command_ends_the_transfer(void **state)
{
    struct bench *bench = *state;
    enum stream_end end = STREAM_STOPPED;
    bench->meter->hooks.line_wanted = always;
    assert_int_equal(
        stream(bench, STEPS("> 07 C3", write_codes(bench, 0), "> 07 D4", block(bench, 0, 100, 6, 0)), &end),
        STATUS_CANCELLED);
}

static void no_archive_is_read_by_a_stale_passport(void **state)
{
    struct bench *bench = *state;
    enum stream_end end = STREAM_STOPPED;
    assert_int_equal(stream(bench, STEPS("> 07 C3", write_codes(bench, 1)), &end), STATUS_BUSY);
    assert_true(bench->meter->settings_stale);
}

static void a_device_without_a_serial_number_is_another_model(void **state)
{
    struct bench *bench = *state;
    uint8_t bytes[57] = {[31] = 1, 2, 3, 4, 5};
    const char *hardware = reply(bench, bytes, sizeof bytes, 0);
    struct scripted_line script;
    scripted_line_start(&script, NULL,
                        STEPS("> 07 C3", write_codes(bench, 0), "> 07 CC", hardware, "> 07 CC", hardware));
    bench->meter->peer.line = script.peer.line;
    assert_int_equal(meter_identify(bench->meter, &bench->error), STATUS_WRONG_MODEL);
    scripted_line_finish(&script);
}

#define BENCH_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

/* Daily records of Qt1 and ts1, newest first, beside the live totals of both. */
static void hours_tell_amounts_where_the_live_totals_cannot(void **state)
{
    static const struct {
        float live[2], days[3][2];
        const char *name;
    } cases[] = {
        {{2.5F, 27}, {{2.2F, 24}, {900, 9000}, {898, 8976}}, "energy_1"}, /* reset at midnight */
        {{4.3F, 48.3F}, {{2.25F, 24}, {2, 24}}, "energy_1_delta"},        /* a new meter */
        {{4.3F, 34.3F}, {{4.25F, 34}, {1, 10}}, "energy_1"},              /* a new meter's totals */
        {{6, 53}, {{2.2F, 24}, {2.1F, 24}, {2, 24}}, "energy_1_delta"},   /* the totals were reset */
    };
    struct bench *bench = *state;
    struct im_state *unit = bench->meter->state;
    set_channel(bench, 1, 0x58, 0x01, 0);
    set_channel(bench, 2, 0x78, 0x41, 0);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint8_t records[BLOCK_SIZE] = {0};
        for (size_t channel = 0; channel < 2; channel++) {
            bytes_put_le32(unit->bytes.current + 4 * channel, bytes_from_float(cases[i].live[channel]));
            for (size_t day = 0; day < 3 && cases[i].days[day][0] > 0; day++) {
                bytes_put_le32(records + 128 * day, (uint32_t)(9000 - day) * 86400);
                bytes_put_le32(records + 128 * day + 4 + 4 * channel,
                               bytes_from_float(cases[i].days[day][channel]));
            }
        }
        im_judge_sums(bench->meter, model_archive(adapt(bench), "daily"), records);
        assert_non_null(points_find(&model_archive(bench->meter->model, "daily")->fields, cases[i].name));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BENCH_TEST(kinds_are_converted_or_keep_their_unit),
        BENCH_TEST(a_meter_has_one_energy_unit),
        BENCH_TEST(archives_follow_the_passport),
        BENCH_TEST(constants_are_named_by_system_and_code),
        BENCH_TEST(any_blocks_give_a_model),
        cmocka_unit_test(sliding_invents_no_frame),
        cmocka_unit_test(a_block_must_be_sent_in_0_8_seconds),
        BENCH_TEST(a_damaged_block_is_repeated_and_none_visited_twice),
        BENCH_TEST(a_skipped_block_is_an_error_after_bounded_repeats),
        BENCH_TEST(a_waiting_command_ends_the_transfer),
        BENCH_TEST(a_device_without_a_serial_number_is_another_model),
        BENCH_TEST(no_archive_is_read_by_a_stale_passport),
        BENCH_TEST(hours_tell_amounts_where_the_live_totals_cannot),
    };
    catalog = catalog_open(NULL, &(struct error){0});
    const int failures = cmocka_run_group_tests(tests, NULL, NULL);
    catalog_free(catalog);
    return failures;
}
