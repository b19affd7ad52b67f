/* The modems' greetings as their sources give them, and replies with heartbeats in them. */
#include "support/check.h"

#include "heat2mqtt/drivers/modbus.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "line/modems/modem_server.h"
#include "line/transport.h"
#include "protocol/finder.h"

#include <string.h>

#define ZEROS_20 " 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 "
#define BEAT " B5 BC BD BE BF "
#define FRAME_SIZE 11

static struct greeting greeting;

static enum greeting_verdict parse(enum modem_kind kind, const void *bytes, size_t size, int64_t silence_ms)
{
    greeting = (struct greeting){.signal = MODEM_NO_SIGNAL};
    return modem_type_of(kind)->parse(bytes, size, silence_ms, &greeting);
}

static void assert_shown(enum modem_kind kind, const struct modem_bytes *bytes, const char *expected)
{
    char shown[MODEM_SHOWN_SIZE];
    modem_show_bytes(kind, bytes, shown);
    assert_string_equal(shown, expected);
}

static void assert_bytes(const uint8_t *bytes, size_t size, const char *hex)
{
    uint8_t expected[64];
    assert_int_equal(size, from_hex(hex, expected, sizeof expected));
    assert_memory_equal(bytes, expected, size);
}

static void teleofis_frames_have_the_known_checksums(void **state)
{
    (void)state;
    uint8_t order[ANSWER_MAX];
    assert_bytes(order, teleofis_modem.challenge(order), "C0 00 06 00 14" ZEROS_20 "E7 48 C2");
    assert_bytes(order, teleofis_modem.welcome(NULL, order), "C0 00 06 01 14" ZEROS_20 "3F 25 C2");

    uint8_t frame[71] = {0xC0, 0, 7, 0, 0x3F, 1, [67] = 1, 0x19, 0x5F, 0xC2};
    memcpy(frame + 6, "123456789012345", 16);
    for (size_t size = 0; size < sizeof frame; size++)
        assert_int_equal(parse(MODEM_TELEOFIS, frame, size, LONG_SILENCE_MS), GREETING_INCOMPLETE);
    assert_int_equal(parse(MODEM_TELEOFIS, frame, sizeof frame, 0), GREETING_WHOLE);
    assert_shown(MODEM_TELEOFIS, &greeting.id, "123456789012345");
    frame[5] = 2;
    assert_int_equal(parse(MODEM_TELEOFIS, frame, sizeof frame, 0), GREETING_BAD);
}

/* The checksum is that of Python's binascii.crc_hqx. */
static void a_teleofis_frame_is_unescaped_first(void **state)
{
    (void)state;
    uint8_t frame[74] = {0xC0, 0,    7,    0,    0x3F, 1,    [64] = 0xC4, 0xC1,
                         0xC4, 0xC3, 0xC4, 0xC4, 1,    0xBA, 0x7E,        0xC2};
    memcpy(frame + 6, "123456789012345", 16);
    assert_int_equal(parse(MODEM_TELEOFIS, frame, sizeof frame, 0), GREETING_WHOLE);
}

static void an_irz_greeting_is_whole_only_at_its_end(void **state)
{
    (void)state;
    const char text[] = "AT$IMEI=860000000000017,PSW=5492,TYP=ATM,DEV=ATM21,SIM=1,CSQ=17,ATP=1,INT=485,\n";
    for (size_t size = 0; size < sizeof text - 2; size++)
        assert_int_equal(parse(MODEM_IRZ, text, size, SHORT_SILENCE_MS), GREETING_INCOMPLETE);
    assert_int_equal(parse(MODEM_IRZ, text, sizeof text - 2, SHORT_SILENCE_MS), GREETING_WHOLE);
    assert_int_equal(parse(MODEM_IRZ, text, sizeof text - 1, 0), GREETING_WHOLE);
    assert_shown(MODEM_IRZ, &greeting.id, "860000000000017");
    assert_shown(MODEM_IRZ, &greeting.password, "5492");
    assert_int_equal(greeting.signal, 17);
}

static void names_and_signals_are_read(void **state)
{
    (void)state;
    uint8_t name[16];
    const size_t size = from_hex("38 5F EC E0 F0 F2 1F E0 5F 31 35", name, sizeof name);
    assert_int_equal(parse(MODEM_BARS, name, size, SHORT_SILENCE_MS), GREETING_WHOLE);
    assert_shown(MODEM_BARS, &greeting.id, "8_марта_15");
    assert_int_equal(parse(MODEM_TEXT, "0458\r\nCSQ: 28,0\r\n254\r\n", 22, SHORT_SILENCE_MS), GREETING_WHOLE);
    assert_int_equal(greeting.signal, 28);
    for (size_t cut = 6; cut < 14; cut++)
        assert_int_equal(parse(MODEM_TEXT, "0458\r\nCSQ: 28,0", cut, SHORT_SILENCE_MS), GREETING_INCOMPLETE);
    assert_int_equal(parse(MODEM_TEXT, "0458\r\n", 6, LONG_SILENCE_MS), GREETING_WHOLE);
    assert_int_equal(parse(MODEM_TEXT, "\xD8\xB0\x4C\x01", 4, SHORT_SILENCE_MS), GREETING_WHOLE);
    assert_shown(MODEM_TEXT, &greeting.id, "hex:D8B04C01");
}

static bool holds(const char *network_text, const char *host_text)
{
    struct network network, host;
    struct error error;
    assert_int_equal(network_parse(network_text, &network, &error), STATUS_OK);
    assert_int_equal(network_parse(host_text, &host, &error), STATUS_OK);
    return network_holds(&network, &host);
}

static void networks_hold_their_addresses_alone(void **state)
{
    (void)state;
    assert_true(holds("10.8.0.0/13", "10.15.255.255"));
    assert_false(holds("10.8.0.0/13", "10.16.0.0"));
    assert_true(holds("10.8.0.17", "::ffff:10.8.0.17"));
    assert_false(holds("0.0.0.0/0", "2001:db8::1"));
    assert_true(holds("2001:db8::/32", "2001:db8::1"));
}

static enum frame_verdict match_frame(const void *context, const uint8_t *bytes, size_t available,
                                      size_t *size)
{
    (void)context;
    *size = FRAME_SIZE;
    if (bytes[0] != 1)
        return FRAME_NO;
    return available < *size ? FRAME_PARTIAL : modbus_crc(bytes, *size) == 0 ? FRAME_REPLY : FRAME_DAMAGED;
}

static void data_that_looks_like_a_heartbeat_survives_real_ones(void **state)
{
    (void)state;
    uint8_t frame[FRAME_SIZE], beat[5];
    from_hex(BEAT, beat, sizeof beat);
    from_hex("01 03 06" BEAT "00", frame, sizeof frame);
    bytes_put_le16(frame + FRAME_SIZE - 2, modbus_crc(frame, FRAME_SIZE - 2));
    const struct wire wire = {.echo = ECHO_ABSENT, .heartbeats = {{beat, sizeof beat}}, .heartbeat_count = 1};
    const struct exchange exchange = {.match = match_frame, .reply_capacity = FRAME_SIZE};
    for (size_t beats = 0; beats < 10; beats++) {
        for (size_t at = 0; at <= FRAME_SIZE; at++) {
            uint8_t heard[64];
            size_t size = at;
            memcpy(heard, frame, at);
            for (size_t i = 0; i < beats; i++, size += sizeof beat)
                memcpy(heard + size, beat, sizeof beat);
            memcpy(heard + size, frame + at, FRAME_SIZE - at);
            size += FRAME_SIZE - at;
            const struct finding finding = find_reply_among_heartbeats(
                &exchange, &modbus_wire.binary, &wire, &(struct pieces){0}, heard, &size, false);
            assert_int_equal(finding.reply.size, FRAME_SIZE);
            assert_memory_equal(heard + finding.reply.offset, frame, FRAME_SIZE);
        }
    }
}

/* Such a frame has no checksum strong enough to tell, like an ETR-02M's. */
static void a_reply_waits_for_more_only_if_its_data_could_be_a_heartbeats_start(void **state)
{
    (void)state;
    uint8_t frame[FRAME_SIZE];
    from_hex("01 03 06 00 00 00 00 00 00", frame, sizeof frame);
    bytes_put_le16(frame + FRAME_SIZE - 2, modbus_crc(frame, FRAME_SIZE - 2));
    const struct exchange exchange = {.match = match_frame, .reply_capacity = FRAME_SIZE};
    for (size_t shared = 1; shared <= 2; shared++) {
        uint8_t beat[4] = {0x55, 0x55, 0x55, 0x55};
        size_t size = FRAME_SIZE;
        memcpy(beat, frame + FRAME_SIZE - shared, shared);
        const struct wire wire = {
            .echo = ECHO_ABSENT, .heartbeats = {{beat, sizeof beat}}, .heartbeat_count = 1};
        const struct finding finding = find_reply_among_heartbeats(
            &exchange, &(struct frame_format){0}, &wire, &(struct pieces){0}, frame, &size, false);
        assert_int_equal(finding.tentative, shared == 2);
        assert_int_equal(finding.reply.size, shared == 2 ? 0 : FRAME_SIZE);
    }
}

static void heartbeats_between_pieces_are_told_from_many_lookalikes(void **state)
{
    (void)state;
    const uint8_t beat = 0xFE;
    uint8_t heard[FRAME_SIZE + 3], frame[FRAME_SIZE];
    from_hex("01 FE 02 FE 03 FE 04 FE 05", frame, sizeof frame);
    bytes_put_le16(frame + FRAME_SIZE - 2, modbus_crc(frame, FRAME_SIZE - 2));
    const struct wire wire = {.echo = ECHO_ABSENT, .heartbeats = {{&beat, 1}}, .heartbeat_count = 1};
    const struct exchange exchange = {.match = match_frame, .reply_capacity = FRAME_SIZE};
    const struct pieces arrivals[] = {{{0, 3, 4, 7, 8, 11, 12}, 7}, {{0, 3, 7, 11}, 4}, {{0, 4, 8, 12}, 4}};
    for (size_t i = 0; i < sizeof arrivals / sizeof *arrivals; i++) {
        size_t size = from_hex("01 FE 02 FE FE 03 FE FE 04 FE 05 FE", heard, sizeof heard) + 2;
        memcpy(heard + size - 2, frame + FRAME_SIZE - 2, 2);
        const struct finding finding = find_reply_among_heartbeats(&exchange, &modbus_wire.binary, &wire,
                                                                   &arrivals[i], heard, &size, false);
        assert_int_equal(finding.reply.size, FRAME_SIZE);
        assert_memory_equal(heard + finding.reply.offset, frame, FRAME_SIZE);
    }
}

static void an_idle_bars_is_woken_for_its_keep_alive(void **state)
{
    (void)state;
    struct modem_config config = {.kind = MODEM_BARS};
    struct line line = {.options.modem = &config, .fd = 5, .cancel_fd = 6, .wire.sent_until_us = 7};
    assert_int_equal(modem_vigil(&line).until_us, 7 + 45 * US_PER_SECOND);
    config.kind = MODEM_IRZ;
    assert_int_equal(modem_vigil(&line).until_us, CLOCK_NEVER);
    line.woken = true;
    assert_int_equal(modem_vigil(&line).until_us, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(teleofis_frames_have_the_known_checksums),
        cmocka_unit_test(a_teleofis_frame_is_unescaped_first),
        cmocka_unit_test(an_irz_greeting_is_whole_only_at_its_end),
        cmocka_unit_test(names_and_signals_are_read),
        cmocka_unit_test(networks_hold_their_addresses_alone),
        cmocka_unit_test(data_that_looks_like_a_heartbeat_survives_real_ones),
        cmocka_unit_test(a_reply_waits_for_more_only_if_its_data_could_be_a_heartbeats_start),
        cmocka_unit_test(heartbeats_between_pieces_are_told_from_many_lookalikes),
        cmocka_unit_test(an_idle_bars_is_woken_for_its_keep_alive),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
