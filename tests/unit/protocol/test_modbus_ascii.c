/* Modbus ASCII on a faulty line. Each LRC was worked out by the standard's rule, apart from the code. */
#include "support/check.h"
#include "support/scripted_line.h"

#include "heat2mqtt/drivers/modbus.h"
#include "heat2mqtt/line/wire.h"
#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/bytes.h"

/* Register 0 holds 100 and register 0x10 holds 200. */
#define Q1 ":010300000001FB\r\n"
#define A1 ":010302006496\r\n"
#define Q2 ":010300100001EB\r\n"
#define A2 ":01030200C832\r\n"
#define WRITE ":010600101234A3\r\n"

static struct scripted_line script;

static void start(const char *const *steps)
{
    scripted_line_start(&script, "tcp", steps);
    script.peer.settings.framing = FRAMING_ASCII;
}

/* -1 when the read fails. */
static int read_register(uint16_t address, uint32_t timeout_ms)
{
    uint8_t data[2] = {0};
    script.peer.timeout_ms = timeout_ms;
    const enum status status =
        modbus_read(&script.peer, MODBUS_READ_HOLDING, address, 1, data, &script.error);
    return status == STATUS_OK ? bytes_be16(data) : -1;
}

static enum status write_secret(uint32_t timeout_ms)
{
    script.peer.timeout_ms = timeout_ms;
    return modbus_write(&script.peer, MODBUS_WRITE_REGISTER, 0x10, 1, (const uint8_t[]){0x12, 0x34}, true,
                        &script.error);
}

static void noise_lower_case_and_other_addresses_are_no_obstacle(void **state)
{
    (void)state;
    start(STEPS(">" Q1, "<\xFF:7:01", "<:02030200C831\r\n", "<" A1, ">" Q2, "<:01030200c832\n"));
    assert_int_equal(read_register(0, PATIENT_MS), 100);
    assert_int_equal(read_register(0x10, PATIENT_MS), 200);
    assert_int_equal(line_stats(script.peer.line).foreign_frames, 1);
    scripted_line_finish(&script);
}

static void a_pause_between_characters_may_outlast_the_time_out(void **state)
{
    (void)state;
    start(STEPS(">:010300000001FB\r\n", "<:01030200", "wait 800", "<6496\r\n"));
    assert_int_equal(read_register(0, 400), 100);
    scripted_line_finish(&script);
}

static void a_spoilt_reply_gives_no_value(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"<:010302006596\r\n", "damaged"},        {"<:0103020G6496\r\n", "damaged"},
        {"<:01030206496\r\n", "damaged"},         {"<:0103026496\r\n", "does not fit"}, /* its LRC holds */
        {"<:01030200006496\r\n", "does not fit"}, {"<:020302006495\r\n", "address = 2"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        start(STEPS(">" Q1, cases[i][0]));
        assert_int_equal(read_register(0, 300), -1);
        assert_contains(script.error.text, cases[i][1]);
        scripted_line_finish(&script);
    }
}

static void a_late_reply_is_not_taken_for_the_next(void **state)
{
    (void)state;
    start(STEPS(">" Q1, ">:010300200002DA\r\n", "<" A1, "<:0183027A\r\n", ">" Q2, "<" A2));
    assert_int_equal(read_register(0, HASTY_MS), -1);
    assert_int_equal(read_register(0x10, PATIENT_MS), 200);
    scripted_line_finish(&script);
}

static void an_echo_is_no_acknowledgement(void **state)
{
    (void)state;
    start(STEPS(">" Q1, "<" Q1 A1, ">" WRITE, "<" WRITE WRITE, ">" WRITE, "<" WRITE));
    assert_int_equal(read_register(0, PATIENT_MS), 100);
    assert_int_equal(write_secret(PATIENT_MS), STATUS_OK);
    assert_int_equal(write_secret(200), STATUS_TIMEOUT);
    scripted_line_finish(&script);
}

static void a_heartbeat_of_digits_is_taken_out_only_where_that_is_beyond_doubt(void **state)
{
    (void)state;
    start(STEPS(">" Q1, "<:0103020064C896\r\n", ">" Q2, "<" A2, ">" Q2, "<:010302C800C832\r\n"));
    struct wire *wire = wire_of(script.peer.line);
    wire->heartbeats[wire->heartbeat_count++] = (struct heartbeat){(const uint8_t *)"C8", 2};
    assert_int_equal(read_register(0, PATIENT_MS), 100);
    assert_int_equal(read_register(0x10, PATIENT_MS), 200);
    assert_int_equal(read_register(0x10, 300), -1); /* 0x00C8 and 0xC800 have one LRC */
    scripted_line_finish(&script);
}

static void a_vendors_long_exception_is_understood(void **state)
{
    (void)state;
    start(STEPS(">:014800B7\r\n", "<:01C800850001B1\r\n"));
    struct modbus_call call = {.request = (const uint8_t[]){0x48, 0},
                               .request_size = 2,
                               .expected_size = 13,
                               .no_byte_count = true,
                               .long_exception = 5};
    assert_int_equal(modbus_call(&script.peer, &call, &script.error), STATUS_REFUSED);
    assert_int_equal(modbus_last_exception(&script.peer), 0x85);
    scripted_line_finish(&script);
}

static void keep_text(void *context, const char *text)
{
    buffer_text(context, text);
}

static void the_trace_hides_a_secret_and_its_lrc(void **state)
{
    (void)state;
    struct buffer trace = {0};
    start(STEPS(">" Q1, "<" A1, ">" WRITE, "<" WRITE));
    assert_int_equal(read_register(0, PATIENT_MS), 100);
    line_trace_thread(keep_text, &trace);
    assert_int_equal(write_secret(PATIENT_MS), STATUS_OK);
    line_trace_thread(NULL, NULL);
    scripted_line_finish(&script);
    assert_contains(trace.data, "> 3A 30 31 30 36 30 30 31 30 ** ** ** ** ** ** ** **\n");
    assert_contains(trace.data, "< 3A 30 31 30 36 30 30 31 30 ** ** ** ** ** ** ** **\n");
    buffer_free(&trace);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(noise_lower_case_and_other_addresses_are_no_obstacle),
        cmocka_unit_test(a_pause_between_characters_may_outlast_the_time_out),
        cmocka_unit_test(a_spoilt_reply_gives_no_value),
        cmocka_unit_test(a_late_reply_is_not_taken_for_the_next),
        cmocka_unit_test(an_echo_is_no_acknowledgement),
        cmocka_unit_test(a_heartbeat_of_digits_is_taken_out_only_where_that_is_beyond_doubt),
        cmocka_unit_test(a_vendors_long_exception_is_understood),
        cmocka_unit_test(the_trace_hides_a_secret_and_its_lrc),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
