/* The Modbus client on a faulty line. */
#include "support/check.h"
#include "support/scripted_line.h"

#include "heat2mqtt/drivers/modbus.h"
#include "heat2mqtt/line/wire.h"
#include "heat2mqtt/util/bytes.h"

#include <stdio.h>
#include <unistd.h>

/* Register 0 holds 100 and register 0x10 holds 200; both replies have one shape. */
#define Q1 " 01 03 00 00 00 01 84 0A"
#define A1 " 01 03 02 00 64 B9 AF"
#define Q2 " 01 03 00 10 00 01 85 CF"
#define A2 " 01 03 02 00 C8 B9 D2"
#define FENCE " 01 03 00 20 00 02 CRC"
#define FENCE_REPLY " 01 03 04 00 01 00 02 CRC"
#define NO_SUCH_REGISTER " 01 83 02 C0 F1"
#define WRITE " 01 06 00 10 12 34 CRC"
#define FOUR_TIMES(...) __VA_ARGS__, __VA_ARGS__, __VA_ARGS__, __VA_ARGS__

static struct scripted_line script;

static enum status try_read(uint16_t address, uint32_t timeout_ms, uint16_t *value)
{
    uint8_t data[2] = {0};
    script.peer.timeout_ms = timeout_ms;
    const enum status status =
        modbus_read(&script.peer, MODBUS_READ_HOLDING, address, 1, data, &script.error);
    *value = bytes_be16(data);
    return status;
}

static void assert_reads(uint16_t address, uint16_t expected)
{
    uint16_t value = 0;
    assert_int_equal(try_read(address, PATIENT_MS, &value), STATUS_OK);
    assert_int_equal(value, expected);
}

static void assert_read_fails(uint16_t address, enum status expected)
{
    uint16_t value = 0;
    assert_int_equal(try_read(address, expected == STATUS_TIMEOUT ? HASTY_MS : PATIENT_MS, &value), expected);
}

static enum status write_register(uint32_t timeout_ms)
{
    script.peer.timeout_ms = timeout_ms;
    return modbus_write(&script.peer, MODBUS_WRITE_REGISTER, 0x10, 1, (const uint8_t[]){0x12, 0x34}, true,
                        &script.error);
}

static void crc_matches_the_alfalog_document(void **state)
{
    (void)state;
    assert_int_equal(modbus_crc((const uint8_t[]){0x02, 0x07}, 2), 0x1241); /* sent as 41 12 */
}

static void echo_is_stripped_and_is_no_acknowledgement(void **state)
{
    (void)state;
    scripted_line_start(&script, NULL,
                        STEPS(">" Q1, "<" Q1 A1, ">" WRITE, "<" WRITE, "<" WRITE, ">" WRITE, "<" WRITE));
    script.peer.retries = 2;
    assert_reads(0, 100);
    assert_int_equal(line_stats(script.peer.line).echoes, 1);
    assert_int_equal(write_register(PATIENT_MS), STATUS_OK);
    assert_int_equal(write_register(200), STATUS_TIMEOUT);
    assert_int_equal(script.peer.writes_sent, 2);
    scripted_line_finish(&script);
}

static void a_first_write_learns_about_echo_from_a_read(void **state)
{
    (void)state;
    scripted_line_start(&script, NULL, STEPS(">" Q1, "<" NO_SUCH_REGISTER, ">" WRITE, "<" WRITE));
    assert_int_equal(write_register(PATIENT_MS), STATUS_OK);
    scripted_line_finish(&script);

    scripted_line_start(&script, NULL, STEPS(">" Q1, "<" Q1));
    assert_int_equal(write_register(200), STATUS_TIMEOUT);
    assert_int_equal(script.peer.writes_sent, 0);
    scripted_line_finish(&script);
}

static void a_late_reply_is_not_taken_for_the_next(void **state)
{
    (void)state;
    scripted_line_start(&script, "tcp",
                        STEPS(">" Q1, ">" FENCE, "<" A1, "<" FENCE_REPLY, ">" Q2, "<" A2, ">" Q1, "<" A1));
    assert_read_fails(0, STATUS_TIMEOUT);
    assert_reads(0x10, 200);
    assert_reads(0, 100);
    scripted_line_finish(&script);
}

static void a_late_reply_alone_gives_no_value(void **state)
{
    (void)state;
    scripted_line_start(&script, NULL, STEPS(">" Q1, ">" FENCE, ">" FENCE, "<" A1));
    assert_read_fails(0, STATUS_TIMEOUT);
    assert_read_fails(0x10, STATUS_TIMEOUT);
    uint16_t value = 0;
    assert_int_not_equal(try_read(0x10, 200, &value), STATUS_OK);
    scripted_line_finish(&script);
}

static void the_second_answer_to_a_repeated_request_is_passed_over(void **state)
{
    (void)state;
    scripted_line_start(&script, NULL,
                        STEPS(">" Q1, ">" Q1, "<" A1, ">" FENCE, "<" A1, "<" FENCE_REPLY, ">" Q2, "<" A2));
    assert_read_fails(0, STATUS_TIMEOUT);
    assert_reads(0, 100);
    assert_reads(0x10, 200);
    scripted_line_finish(&script);
}

static void a_repeated_poll_does_not_stay_one_behind(void **state)
{
    (void)state;
    scripted_line_start(&script, NULL,
                        STEPS(">" Q1, ">" Q1, "<" A1, ">" FENCE, "<" A1, "<" FENCE_REPLY, ">" Q1, "<" A2));
    assert_read_fails(0, STATUS_TIMEOUT);
    assert_reads(0, 100);
    assert_reads(0, 200);
    scripted_line_finish(&script);
}

/* Either exception might be the late one, so the second is believed only when it is repeated. */
static void an_exception_in_doubt_is_asked_again(void **state)
{
    (void)state;
    scripted_line_start(
        &script, NULL,
        STEPS(">" Q1, ">" FENCE, "<" NO_SUCH_REGISTER, ">" Q2, "<" NO_SUCH_REGISTER, ">" Q2, "<" A2));
    assert_read_fails(0, STATUS_TIMEOUT);
    assert_reads(0x10, 200);
    scripted_line_finish(&script);
}

static void archive_pages_of_one_shape_stay_in_step(void **state)
{
    (void)state;
    scripted_line_start(&script, NULL,
                        STEPS(">" Q2, "<" A2, "> 01 41 07 CRC", ">" Q2, "< 01 41 AA AA CRC", "<" A2,
                              "> 01 41 08 CRC", "< 01 41 BB BB CRC"));
    assert_reads(0x10, 200);
    uint8_t request[] = {0x41, 7};
    struct modbus_call call = {
        .request = request, .request_size = 2, .expected_size = 3, .no_byte_count = true};
    script.peer.timeout_ms = HASTY_MS;
    assert_int_equal(modbus_call(&script.peer, &call, &script.error), STATUS_TIMEOUT);
    request[1] = 8;
    script.peer.timeout_ms = PATIENT_MS;
    assert_int_equal(modbus_call(&script.peer, &call, &script.error), STATUS_OK);
    assert_int_equal(call.reply[1], 0xBB);
    scripted_line_finish(&script);
}

static void a_dead_address_costs_one_exchange_and_no_reconnect(void **state)
{
    (void)state;
    scripted_line_start(&script, "tcp",
                        STEPS(">" Q1, "<" A1, "> 02 03 00 00 00 01 CRC", "> 02 03 00 00 00 01 CRC",
                              "> 02 03 00 00 00 01 CRC", "> 02 03 00 00 00 01 CRC", ">" Q2, "<" A2));
    assert_reads(0, 100);
    struct peer dead = {.line = script.peer.line,
                        .settings = script.peer.settings,
                        .protocol = &modbus_wire,
                        .state = &(struct modbus_state){.opens = 0},
                        .address.number = 2,
                        .timeout_ms = HASTY_MS};
    uint8_t data[2];
    for (int probe = 0; probe < 4; probe++)
        assert_int_equal(modbus_read(&dead, MODBUS_READ_HOLDING, 0, 1, data, &script.error), STATUS_TIMEOUT);
    assert_reads(0x10, 200);
    assert_int_equal(line_stats(script.peer.line).opens, 1);
    scripted_line_finish(&script);
}

static void a_half_open_connection_is_replaced(void **state)
{
    (void)state;
    scripted_line_start(&script, "tcp",
                        STEPS(">" Q1, "<" A1, ">" Q2, ">" Q2, ">" Q2, "redial", ">" Q2, "<" A2));
    assert_reads(0, 100);
    script.peer.retries = 2;
    assert_read_fails(0x10, STATUS_TIMEOUT);
    assert_reads(0x10, 200);
    scripted_line_finish(&script);
}

static void a_closed_connection_is_reopened_but_a_write_is_not_repeated(void **state)
{
    (void)state;
    scripted_line_start(&script, "tcp",
                        STEPS(">" Q1, "<" A1, ">" Q2, "hang up", ">" Q2, "<" A2, ">" WRITE, "hang up"));
    assert_reads(0, 100);
    assert_reads(0x10, 200);
    assert_int_equal(write_register(PATIENT_MS), STATUS_LINE_DOWN);
    assert_int_equal(line_open(script.peer.line, &script.error), STATUS_OK);
    scripted_line_finish(&script);
}

static void noise_pieces_and_other_addresses_are_passed_over(void **state)
{
    (void)state;
    scripted_line_start(&script, NULL,
                        STEPS(">" Q1, "< 00 FF 01 77 77 77" A1, ">" Q2, "< 02 03 02 00 64 CRC", "< 01 03",
                              "wait 50", "< 02 00", "wait 200", "< C8 B9 D2"));
    assert_reads(0, 100);
    assert_reads(0x10, 200);
    const struct line_stats stats = line_stats(script.peer.line);
    assert_int_equal(stats.noise_bytes, 6);
    assert_int_equal(stats.foreign_frames, 1);
    assert_int_equal(stats.exchanges, 2);
    scripted_line_finish(&script);
}

static void data_that_looks_like_a_frame_is_data(void **state)
{
    (void)state;
    scripted_line_start(
        &script, NULL,
        STEPS("> 01 03 00 00 00 03 CRC", "< 01 03 06 01 83 02 C0 F1", "wait 50", "< 00 21 6E"));
    uint8_t data[6];
    assert_int_equal(modbus_read(&script.peer, MODBUS_READ_HOLDING, 0, 3, data, &script.error), STATUS_OK);
    assert_int_equal(data[1], 0x83);
    scripted_line_finish(&script);
}

static void a_damaged_reply_is_retried_then_named(void **state)
{
    (void)state;
    scripted_line_start(&script, NULL,
                        STEPS(">" Q1, "< 01 03 02 00 65 B9 AF", ">" Q1, "< 01 03 02 00 66 B9 AF"));
    script.peer.retries = 1;
    assert_read_fails(0, STATUS_BAD_REPLY);
    assert_contains(script.error.text, "checksum");
    assert_int_equal(line_stats(script.peer.line).bad_frames, 2);
    scripted_line_finish(&script);
}

static void modbus_tcp_drops_the_wrong_transaction(void **state)
{
    (void)state;
    scripted_line_start(&script, "modbus-tcp",
                        STEPS("> 00 01 00 00 00 06 01 03 00 00 00 01",
                              "> 00 02 00 00 00 06 01 03 00 00 00 01", "< 00 01 00 00 00 05 01 03 02 00 64",
                              "wait 20", "< 00 00 FF 00", "< 00 02 00 00 00 05 01 03 02 00 C8",
                              "> 00 03 00 00 00 03 01 41 00", "< 00 03 00 00 00 03 01 C1 0B"));
    assert_read_fails(0, STATUS_TIMEOUT);
    assert_reads(0, 200);
    struct modbus_call page = {.request = (const uint8_t[]){0x41, 0},
                               .request_size = 2,
                               .expected_size = MODBUS_MAX_PDU,
                               .no_byte_count = true};
    assert_int_equal(modbus_call(&script.peer, &page, &script.error), STATUS_TIMEOUT);
    assert_contains(script.error.text, "may not pass a Modbus TCP converter");
    scripted_line_finish(&script);
}

static void start_untrusted(const char *const *steps)
{
    scripted_line_start(&script, "tcp", steps);
    wire_of(script.peer.line)->trusts_first_reply = false;
}

static void a_new_line_passes_over_the_reply_to_its_predecessor(void **state)
{
    (void)state;
    start_untrusted(STEPS(">" FENCE, "<" A1, "<" A1, "<" FENCE_REPLY, ">" Q2, "<" A2, ">" Q1, "<" A1));
    assert_reads(0x10, 200);
    assert_reads(0, 100);
    scripted_line_finish(&script);

    /* The reply left over has the fence's own shape, or is an exception. */
    start_untrusted(STEPS(">" FENCE, "<" FENCE_REPLY, ">" Q2, "<" FENCE_REPLY, "<" A2));
    assert_reads(0x10, 200);
    scripted_line_finish(&script);
    start_untrusted(STEPS(">" FENCE, "<" NO_SUCH_REGISTER, ">" Q2, "<" NO_SUCH_REGISTER, ">" Q2, "<" A2));
    assert_reads(0x10, 200);
    scripted_line_finish(&script);
}

static void asking_who_is_there_needs_no_fence(void **state)
{
    (void)state;
    start_untrusted(STEPS("> 01 11 CRC", "<" A1, "< 01 11 01 41 CRC", ">" Q2, "<" A2));
    struct modbus_call call = {.request = (const uint8_t[]){MODBUS_REPORT_ID}, .request_size = 1};
    assert_int_equal(modbus_call(&script.peer, &call, &script.error), STATUS_OK);
    assert_reads(0x10, 200);
    scripted_line_finish(&script);
}

static void a_device_that_ignores_fences_is_asked_until_its_replies_are_counted(void **state)
{
    (void)state;
    start_untrusted(STEPS(">" FENCE, ">" FENCE, FOUR_TIMES(">" Q2, "<" A2), ">" Q1, "<" A1, ">" Q2, "<" A2));
    assert_read_fails(0x10, STATUS_TIMEOUT);
    line_expect_silence(script.peer.line);
    assert_read_fails(0x10, STATUS_TIMEOUT);
    assert_reads(0x10, 200);
    assert_reads(0, 100);
    assert_reads(0x10, 200);
    scripted_line_finish(&script);
}

/* Asked for two registers, the device gives one, and only when the next request has gone out. */
static void a_late_reply_of_the_wrong_size_is_not_the_next_value(void **state)
{
    (void)state;
    scripted_line_start(&script, "tcp",
                        STEPS("> 01 03 00 10 00 02 CRC", ">" FENCE, "<" A2, "<" FENCE_REPLY, ">" Q1, "<" A1));
    uint8_t data[4];
    script.peer.timeout_ms = HASTY_MS;
    assert_int_equal(modbus_read(&script.peer, MODBUS_READ_HOLDING, 0x10, 2, data, &script.error),
                     STATUS_TIMEOUT);
    assert_reads(0, 100);
    scripted_line_finish(&script);
}

static void start_without_fence(const char *const *steps)
{
    scripted_line_start(&script, "tcp", steps);
    script.modbus.model_reads[1].count = 0;
}

static void without_a_fence_a_device_that_stays_behind_gives_no_wrong_value(void **state)
{
    (void)state;
    start_without_fence(STEPS(">" Q1, ">" Q2, "<" A1, ">" Q2, "<" A2, ">" Q1, "<" A2, ">" Q1, "<" A1, ">" Q2,
                              "<" A1, ">" Q2, "<" A2));
    assert_read_fails(0, STATUS_TIMEOUT);
    assert_reads(0x10, 200);
    assert_reads(0, 100);
    assert_reads(0x10, 200);
    scripted_line_finish(&script);
}

static void without_a_fence_the_repeats_end_once_the_reply_proves_lost(void **state)
{
    (void)state;
    start_without_fence(STEPS(">" Q1, ">" Q2, "<" A2, ">" Q2, "<" A2, ">" Q1, "<" A1, ">" Q1, "<" A1, ">" Q2,
                              "<" A2, ">" Q1, "<" A1));
    assert_read_fails(0, STATUS_TIMEOUT);
    for (int poll = 0; poll < 2; poll++) {
        assert_reads(0x10, 200);
        assert_reads(0, 100);
    }
    scripted_line_finish(&script);
}

/* The first reply is not the one owed longest, but that shows only that this one was lost. */
static void without_a_fence_one_lost_reply_does_not_prove_the_next_lost(void **state)
{
    (void)state;
    start_without_fence(STEPS(">" Q1, ">" Q2, "<" A2, ">" Q2, "<" A2, ">" Q1, ">" Q1, "<" A1, ">" Q1, "<" A1,
                              ">" Q2, "<" A1, ">" Q2, "<" A2, ">" Q2, "<" A2));
    assert_read_fails(0, STATUS_TIMEOUT);
    assert_reads(0x10, 200);
    assert_read_fails(0, STATUS_TIMEOUT);
    assert_reads(0, 100);
    assert_reads(0x10, 200);
    scripted_line_finish(&script);
}

static void a_modbus_tcp_length_that_is_always_6_is_accepted(void **state)
{
    (void)state;
    scripted_line_start(&script, "modbus-tcp",
                        STEPS("> 00 01 00 00 00 06 01 03 00 00 00 03",
                              "< 00 01 00 00 00 06 01 03 06 00 FE 00", "wait 20", "< 00 00 34",
                              "> 00 02 00 00 00 06 01 03 00 10 00 01",
                              "< 00 01 00 00 00 06 01 03 06 00 FE 00 00 00 34 00 02 00 00 00 06 01 83 02"));
    uint8_t data[6];
    assert_int_equal(modbus_read(&script.peer, MODBUS_READ_HOLDING, 0, 3, data, &script.error), STATUS_OK);
    assert_memory_equal(data, ((const uint8_t[]){0, 254, 0, 0, 0, 52}), sizeof data);
    assert_read_fails(0x10, STATUS_NO_ADDRESS);
    scripted_line_finish(&script);
}

static void a_reply_kept_for_the_next_connection_is_not_the_next_value(void **state)
{
    (void)state;
    scripted_line_start(&script, "tcp",
                        STEPS(">" Q2, "<" A2, ">" Q1, "hang up", ">" Q1, "<" A1, ">" FENCE, "<" A1,
                              "<" FENCE_REPLY, ">" Q2, "<" A2));
    assert_reads(0x10, 200);
    assert_reads(0, 100);
    assert_reads(0x10, 200);
    scripted_line_finish(&script);
}

static void a_miscounted_modbus_tcp_length_is_accepted(void **state)
{
    (void)state;
    scripted_line_start(&script, "modbus-tcp",
                        STEPS("> 00 01 00 00 00 06 01 03 00 00 00 01", "< 00 01 00 00 00 06 01 03 02 00 64",
                              "> 00 02 00 00 00 06 01 03 00 10 00 01",
                              "< 00 01 00 00 00 06 01 03 02 00 64 00 02 00 00 00 06 01 03 02 00 C8",
                              "> 00 03 00 00 00 06 01 03 00 00 00 01", "< 00 03 00 00 00 04 01 03 02 00 64"));
    assert_reads(0, 100);
    assert_reads(0x10, 200);
    assert_reads(0, 100);
    scripted_line_finish(&script);
}

static void a_modbus_tcp_mismatch_is_named(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"< 00 01 00 00 00 05 FF 03 02 00 64", "unit id 255, but the request had 1"},
        {"< 01 00 00 00 00 05 01 03 02 00 64", "transaction id 256, but the request had 1"},
        {"< 00 00 00 00 00 05 01 03 02 00 64", "transaction id 0, but the request had 1"},
        {"< 00 01 00 00 00 20 01 03 02 00 64", "length of 32, but its content has 5"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        scripted_line_start(&script, "modbus-tcp",
                            STEPS("> 00 01 00 00 00 06 01 03 00 00 00 01", cases[i][0]));
        uint16_t value = 0;
        assert_int_equal(try_read(0, 700, &value), STATUS_BAD_REPLY);
        assert_contains(script.error.text, cases[i][1]);
        scripted_line_finish(&script);
    }
}

/* Last, because the trace stays on. */
static void the_trace_hides_a_secret_and_its_copies(void **state)
{
    (void)state;
    FILE *trace = tmpfile();
    const int saved = dup(STDERR_FILENO);
    assert_true(trace && saved >= 0);
    scripted_line_start(&script, NULL, STEPS(">" Q1, "<" Q1 A1, ">" WRITE, "<" WRITE, "< 12 34", "<" WRITE));
    line_trace_enable();
    dup2(fileno(trace), STDERR_FILENO);
    uint16_t value = 0;
    try_read(0, PATIENT_MS, &value);
    write_register(PATIENT_MS);
    dup2(saved, STDERR_FILENO);
    close(saved);
    scripted_line_finish(&script);

    assert_true(fseek(trace, 0, SEEK_SET) == 0);
    const char *const *expected = STEPS(">" Q1, "<" Q1, "<" A1, "> 01 06 00 10 ** ** ** **",
                                        "< 01 06 00 10 ** ** ** **", "< ** **", "< 01 06 00 10 ** ** ** **");
    for (; *expected; expected++) {
        char port[64];
        char frame[64];
        assert_true(fscanf(trace, "TRACE %*[0-9.] %63s %63[^\n]\n", port, frame) == 2);
        assert_string_equal(port, script.port);
        assert_string_equal(frame, *expected);
    }
    fclose(trace);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(crc_matches_the_alfalog_document),
        cmocka_unit_test(echo_is_stripped_and_is_no_acknowledgement),
        cmocka_unit_test(a_first_write_learns_about_echo_from_a_read),
        cmocka_unit_test(a_late_reply_is_not_taken_for_the_next),
        cmocka_unit_test(a_late_reply_alone_gives_no_value),
        cmocka_unit_test(the_second_answer_to_a_repeated_request_is_passed_over),
        cmocka_unit_test(a_repeated_poll_does_not_stay_one_behind),
        cmocka_unit_test(an_exception_in_doubt_is_asked_again),
        cmocka_unit_test(archive_pages_of_one_shape_stay_in_step),
        cmocka_unit_test(a_dead_address_costs_one_exchange_and_no_reconnect),
        cmocka_unit_test(a_half_open_connection_is_replaced),
        cmocka_unit_test(a_closed_connection_is_reopened_but_a_write_is_not_repeated),
        cmocka_unit_test(noise_pieces_and_other_addresses_are_passed_over),
        cmocka_unit_test(data_that_looks_like_a_frame_is_data),
        cmocka_unit_test(a_damaged_reply_is_retried_then_named),
        cmocka_unit_test(modbus_tcp_drops_the_wrong_transaction),
        cmocka_unit_test(a_new_line_passes_over_the_reply_to_its_predecessor),
        cmocka_unit_test(asking_who_is_there_needs_no_fence),
        cmocka_unit_test(a_late_reply_of_the_wrong_size_is_not_the_next_value),
        cmocka_unit_test(a_device_that_ignores_fences_is_asked_until_its_replies_are_counted),
        cmocka_unit_test(without_a_fence_a_device_that_stays_behind_gives_no_wrong_value),
        cmocka_unit_test(without_a_fence_the_repeats_end_once_the_reply_proves_lost),
        cmocka_unit_test(without_a_fence_one_lost_reply_does_not_prove_the_next_lost),
        cmocka_unit_test(a_modbus_tcp_length_that_is_always_6_is_accepted),
        cmocka_unit_test(a_reply_kept_for_the_next_connection_is_not_the_next_value),
        cmocka_unit_test(a_miscounted_modbus_tcp_length_is_accepted),
        cmocka_unit_test(a_modbus_tcp_mismatch_is_named),
        cmocka_unit_test(the_trace_hides_a_secret_and_its_copies),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
