/* Ports, waits and the frame finder's handling of short frames. */
#include "support/check.h"
#include "support/scripted_line.h"

#include "protocol/diagnosis.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#define BLOCK_SIZE 6
#define ETR_QUERY "00 80 51 00 00 FF FF FF FF FF FF FF 35 FF"

static const struct wire_protocol plain_wire = {.name = "plain"};

static struct scripted_line script;

static enum frame_verdict match_byte(const void *context, const uint8_t *bytes, size_t available,
                                     size_t *size)
{
    (void)available;
    *size = 1;
    return bytes[0] == *(const uint8_t *)context ? FRAME_REPLY : FRAME_NO;
}

static enum frame_verdict match_block(const void *context, const uint8_t *bytes, size_t available,
                                      size_t *size)
{
    (void)context;
    *size = BLOCK_SIZE;
    if (available < BLOCK_SIZE)
        return FRAME_PARTIAL;
    return bytes_sum(bytes, BLOCK_SIZE - 1) == bytes[BLOCK_SIZE - 1] ? FRAME_REPLY : FRAME_DAMAGED;
}

/* A one-byte reply is expected to repeat the request's first byte. */
static struct finding find(const char *request, frame_matcher match, enum echo echo, const char *heard,
                           bool final)
{
    uint8_t sent[16];
    uint8_t bytes[64];
    const struct exchange exchange = {.request = sent,
                                      .request_size = from_hex(request, sent, sizeof sent),
                                      .match = match,
                                      .context = sent,
                                      .reply_capacity = BLOCK_SIZE};
    return find_reply(&exchange, echo, bytes, from_hex(heard, bytes, sizeof bytes), final);
}

static void short_frames_are_told_from_echo(void **state)
{
    (void)state;
    static const struct {
        const char *request, *heard;
        frame_matcher match;
        enum echo echo;
        bool final;
        int offset; /* of the reply; -1 for none */
    } cases[] = {
        {"05 41", "05", match_byte, ECHO_ABSENT, false, 0},
        {"05 41", "05", match_byte, ECHO_PRESENT, true, -1},
        {"05 41", "05 41", match_byte, ECHO_PRESENT, true, -1},
        {"05 41", "05 41", match_byte, ECHO_UNKNOWN, true, -1},
        {"05 41", "05 41 05", match_byte, ECHO_PRESENT, false, 2},
        {"05 41", "05 49", match_byte, ECHO_PRESENT, true, -1},
        {ETR_QUERY, "00", match_byte, ECHO_UNKNOWN, false, -1},
        {ETR_QUERY, "00", match_byte, ECHO_UNKNOWN, true, 0},
        {ETR_QUERY, ETR_QUERY, match_byte, ECHO_UNKNOWN, true, -1},
        {ETR_QUERY, ETR_QUERY " 00", match_byte, ECHO_UNKNOWN, false, 14},
        /* A block that begins like its request. */
        {"07", "07 01 02 03 04 11", match_block, ECHO_ABSENT, false, 0},
        {"07", "07 07 01 02 03 04 11", match_block, ECHO_PRESENT, false, 1},
        {"07 01", "07 01 02 03 04 11", match_block, ECHO_UNKNOWN, true, 0},
        /* Echo and the start of a block that happen to add up. */
        {"01 02", "01 02 03 04 05 0F", match_block, ECHO_PRESENT, true, -1},
        {"01 02", "01 02 03 04 05 0F 01 1C", match_block, ECHO_UNKNOWN, false, 2},
        {"09 C1", "FF 01 02 03 04 05 0F", match_block, ECHO_ABSENT, false, 1},
        {"09 C1", "01 02 03 04 05 10", match_block, ECHO_ABSENT, true, -1},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct byte_range reply =
            find(cases[i].request, cases[i].match, cases[i].echo, cases[i].heard, cases[i].final).reply;
        if ((reply.size > 0 ? (int)reply.offset : -1) != cases[i].offset)
            fail_msg("case %zu: %zu bytes at %zu", i, reply.size, reply.offset);
    }
}

static void failures_are_diagnosed(void **state)
{
    (void)state;
    static const struct {
        const char *heard;
        frame_matcher match;
        enum status status;
        const char *text;
    } cases[] = {
        {"", match_byte, STATUS_TIMEOUT, "no reply from address 0 within 500 ms"},
        {"09 C1", match_byte, STATUS_TIMEOUT, "only the echo"},
        {"80 F8 00 78", match_byte, STATUS_TIMEOUT, "another baud rate"},
        {"01 02 03", match_block, STATUS_BAD_REPLY, "after 3 bytes"},
        {"01 02 03 04 05 10", match_block, STATUS_BAD_REPLY, "checksum"},
    };
    const struct peer peer = {.line = line_new("/dev/ttyS1", false), .protocol = &plain_wire};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct hearing hearing = {
            .finding = find("09 C1", cases[i].match, ECHO_UNKNOWN, cases[i].heard, true)};
        struct error error;
        assert_int_equal(diagnosis_explain(&peer, &(struct exchange){0}, &hearing, 500, &error),
                         cases[i].status);
        assert_contains(error.text, cases[i].text);
    }
    line_free(peer.line);
}

static void ports_are_parsed(void **state)
{
    (void)state;
    static const struct {
        const char *port;
        enum line_kind kind;
    } good[] = {{"/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0", LINE_SERIAL},
                {"tcp://converter.example:4001", LINE_RAW_TCP},
                {"RFC2217://[::1]:2217/", LINE_RFC2217},
                {"modbus-tcp://127.0.0.1", LINE_MODBUS_TCP}};
    static const char *const bad[] = {
        "",         "COM3",          "127.0.0.1:4001", "udp://a:1",    "tcp://a",
        "tcp://:1", "tcp://a:65536", "tcp://a:1x",     "tcp://[::1:1", "modbus-tcp://a:"};
    enum line_kind kind = LINE_SERIAL;
    struct error error;
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_int_equal(line_parse_port(good[i].port, &kind, &error), STATUS_OK);
        assert_int_equal(kind, good[i].kind);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_int_equal(line_parse_port(bad[i], &kind, &error), STATUS_INVALID);
}

static void assert_cannot_open(const char *port, const char *cause)
{
    struct line *line = line_new(port, false);
    struct error error;
    assert_int_equal(line_open(line, &error), STATUS_LINE_DOWN);
    assert_contains(error.text, cause);
    line_free(line);
}

static void a_port_that_cannot_be_opened_is_explained(void **state)
{
    (void)state;
    assert_cannot_open(SOURCE_DIR "/no-such-port", "no such port");
    assert_cannot_open(SOURCE_DIR "/tests", "not a serial port");
    scripted_line_start(&script, NULL, STEPS("wait 0"));
    assert_cannot_open(script.port, "probably the running gateway");
    scripted_line_finish(&script);
}

static enum status ask(struct peer *peer, struct exchange exchange)
{
    static const uint8_t acknowledgement = 0x06;
    uint8_t reply = 0;
    exchange.match = match_byte;
    exchange.context = &acknowledgement;
    exchange.reply = &reply;
    exchange.reply_capacity = 1;
    return peer_exchange(peer, &exchange, &script.error);
}

static const struct exchange request = {.request = (const uint8_t[]){0xFF, 0x41}, .request_size = 2};

static void each_peer_gets_its_settings_and_its_silence(void **state)
{
    (void)state;
    scripted_line_start(&script, NULL, STEPS("> FF 41", "< 06", "> FF 41", "< 06", "> FF 41", "< 06"));
    struct peer other = script.peer;
    other.protocol = &plain_wire;
    other.settings.baud = 1200;
    other.quiet_after_foreign_ms = 150;
    assert_int_equal(ask(&script.peer, request), STATUS_OK);
    assert_int_equal(ask(&other, request), STATUS_OK);
    assert_true(other.sent_us - script.peer.replied_us >= 150 * US_PER_MS);
    const int64_t replied = other.replied_us;
    assert_int_equal(ask(&other, request), STATUS_OK);
    assert_true(other.sent_us - replied >= 29167); /* 3.5 characters of 10 bits at 1200 baud */
    struct termios modes;
    assert_int_equal(tcgetattr(script.fd, &modes), 0);
    assert_int_equal(cfgetospeed(&modes), B1200);
    scripted_line_finish(&script);
}

static void an_exchange_without_a_request_listens(void **state)
{
    (void)state;
    scripted_line_start(&script, NULL, STEPS("< 06"));
    assert_int_equal(ask(&script.peer, (struct exchange){0}), STATUS_OK);
    scripted_line_finish(&script);
}

static void *cancel_soon(void *line)
{
    poll(NULL, 0, 50);
    line_cancel(line);
    return NULL;
}

static void cancelling_ends_every_wait(void **state)
{
    (void)state;
    char port[64];
    const int listener = listen_on_loopback("tcp", port);
    char by_name[80];
    snprintf(by_name, sizeof by_name, "tcp://localhost%s", strrchr(port, ':'));
    struct peer peer = {.line = line_new(by_name, false), .protocol = &plain_wire, .timeout_ms = 3600000};
    assert_int_equal(line_open(peer.line, &script.error), STATUS_OK);
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, cancel_soon, peer.line), 0);
    assert_int_equal(ask(&peer, request), STATUS_CANCELLED);
    assert_int_equal(line_pause(peer.line, CLOCK_NEVER), STATUS_CANCELLED);
    pthread_join(thread, NULL);
    line_free(peer.line);
    close(listener);
}

static void a_pulled_adapter_closes_the_line(void **state)
{
    (void)state;
    char port[64];
    const int master = open_pty(port);
    struct peer peer = {.line = line_new(port, false),
                        .protocol = &plain_wire,
                        .settings.baud = 9600,
                        .timeout_ms = PATIENT_MS};
    assert_int_equal(line_open(peer.line, &script.error), STATUS_OK);
    close(master);
    assert_int_equal(ask(&peer, request), STATUS_LINE_DOWN);
    assert_contains(script.error.text, "unplugged");
    line_free(peer.line);
}

static void a_raw_converter_cannot_mark_a_byte(void **state)
{
    (void)state;
    scripted_line_start(&script, "tcp", STEPS("wait 0"));
    struct exchange marked = request;
    marked.mark_first_byte = true;
    assert_int_equal(ask(&script.peer, marked), STATUS_FAILED);
    assert_contains(script.error.text, "adds_ninth_bit");
    scripted_line_finish(&script);
}

/* RFC 2217: option 2C; the server confirms a command with its code plus 100. */
#define COMMAND(code, value) "> FF FA 2C 0" code " " value " FF F0"
#define CONFIRMATION(code, value) "< FF FA 2C " code " " value " FF F0"

static void rfc2217_orders_parity_and_data(void **state)
{
    (void)state;
    scripted_line_start(
        &script, "rfc2217",
        STEPS("> FF FB 00 FF FD 00 FF FB 03 FF FD 03 FF FB 2C", "< FF FB 01 FF FD 2C", "> FF FE 01",
              COMMAND("2", "08"), CONFIRMATION("66", "08"), COMMAND("5", "01"), CONFIRMATION("69", "01"),
              COMMAND("1", "00 01 C2 00"), CONFIRMATION("65", "00 01 C2 00"), COMMAND("4", "01"),
              CONFIRMATION("68", "01"), COMMAND("3", "04"), CONFIRMATION("67", "04"), "> FF FF",
              COMMAND("3", "00"), "< FF FF", CONFIRMATION("67", "04"), COMMAND("3", "05"),
              CONFIRMATION("67", "05"), "> 41", "< 41 FF FA 2C 6B 06 FF", "wait 20", "< F0 06"));
    script.peer.settings.parity = PARITY_SPACE;
    struct exchange marked = request;
    marked.mark_first_byte = true;
    assert_int_equal(ask(&script.peer, marked), STATUS_OK);
    const struct line_stats stats = line_stats(script.peer.line);
    assert_int_equal(stats.echoes, 1);
    assert_int_equal(stats.bytes_received, 3);
    scripted_line_finish(&script);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(short_frames_are_told_from_echo),
        cmocka_unit_test(failures_are_diagnosed),
        cmocka_unit_test(ports_are_parsed),
        cmocka_unit_test(a_port_that_cannot_be_opened_is_explained),
        cmocka_unit_test(each_peer_gets_its_settings_and_its_silence),
        cmocka_unit_test(an_exchange_without_a_request_listens),
        cmocka_unit_test(cancelling_ends_every_wait),
        cmocka_unit_test(a_pulled_adapter_closes_the_line),
        cmocka_unit_test(a_raw_converter_cannot_mark_a_byte),
        cmocka_unit_test(rfc2217_orders_parity_and_data),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
