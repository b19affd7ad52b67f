/* RFC 2217: a serial port behind Telnet. A server acts on a command at once but queues data, so each
 * change of settings waits for its confirmation, and for the data before it. */
#include "transport.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"

#include <arpa/telnet.h>
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <string.h>

#define OPTION_COM_PORT 44
#define SERVER_OFFSET 100 /* added to a command in its confirmation */
#define NO_FLOW_CONTROL 1
#define DTR_ON 8 /* each is followed by its "off" */
#define RTS_ON 11
#define QUERY 0
#define GREETING_TIMEOUT_US (5 * US_PER_SECOND)
#define CONFIRMATION_TIMEOUT_US (3 * US_PER_SECOND)
#define CHUNK_SIZE 512

enum port_command { SET_BAUDRATE = 1, SET_DATASIZE, SET_PARITY, SET_STOPSIZE, SET_CONTROL };
enum state { IN_DATA, AFTER_IAC, AFTER_VERB, IN_OPTION, IN_OPTION_AFTER_IAC };

static void negotiate(struct line *line, uint8_t verb, uint8_t option)
{
    struct telnet *telnet = &line->session.telnet;
    if (option == OPTION_COM_PORT) {
        telnet->accepted |= verb == DO;
        telnet->refused |= verb == DONT;
    } else if (option != TELOPT_BINARY && option != TELOPT_SGA && (verb == DO || verb == WILL)) {
        const uint8_t refusal[] = {IAC, verb == DO ? WONT : DONT, option};
        struct error seen_by_the_next_read;
        tcp_transport.send(line, refusal, sizeof refusal, &seen_by_the_next_read);
    }
}

static void end_option(struct telnet *telnet)
{
    if (telnet->option_size < 3 || telnet->option[0] != OPTION_COM_PORT ||
        telnet->option[1] != telnet->awaited + SERVER_OFFSET)
        return;
    telnet->confirmed_value = telnet->option_size >= 6 ? bytes_be32(telnet->option + 2) : telnet->option[2];
    telnet->awaited = 0;
}

static void add_to_option(struct telnet *telnet, uint8_t byte)
{
    if (telnet->option_size < sizeof telnet->option)
        telnet->option[telnet->option_size++] = byte;
}

/* Returns whether the byte is data. */
static bool decode(struct line *line, uint8_t byte)
{
    struct telnet *telnet = &line->session.telnet;
    const enum state state = telnet->state;
    telnet->state = IN_DATA;
    switch (state) {
    case IN_DATA:
        if (byte == IAC)
            telnet->state = AFTER_IAC;
        return byte != IAC;
    case AFTER_IAC:
        telnet->verb = byte;
        telnet->option_size = 0;
        if (byte == SB)
            telnet->state = IN_OPTION;
        else if (byte >= WILL && byte <= DONT)
            telnet->state = AFTER_VERB;
        return byte == IAC;
    case AFTER_VERB:
        negotiate(line, telnet->verb, byte);
        break;
    case IN_OPTION:
        telnet->state = byte == IAC ? IN_OPTION_AFTER_IAC : IN_OPTION;
        if (byte != IAC)
            add_to_option(telnet, byte);
        break;
    case IN_OPTION_AFTER_IAC:
        if (byte == IAC) {
            add_to_option(telnet, byte);
            telnet->state = IN_OPTION;
        } else {
            end_option(telnet);
        }
        break;
    }
    return false;
}

static ssize_t rfc2217_read(struct line *line, uint8_t *bytes, size_t capacity)
{
    const ssize_t count = tcp_transport.read(line, bytes, capacity);
    if (count <= 0)
        return count;
    ssize_t kept = 0;
    for (ssize_t i = 0; i < count; i++) {
        if (decode(line, bytes[i]))
            bytes[kept++] = bytes[i];
    }
    errno = EAGAIN;
    return kept > 0 ? kept : -1;
}

/* `out` needs twice the size. */
static size_t escape(const uint8_t *bytes, size_t size, uint8_t *out)
{
    size_t length = 0;
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] == IAC)
            out[length++] = IAC;
        out[length++] = bytes[i];
    }
    return length;
}

static enum status rfc2217_send(struct line *line, const uint8_t *bytes, size_t size, struct error *error)
{
    enum status status = STATUS_OK;
    for (size_t done = 0; done < size && status == STATUS_OK; done += CHUNK_SIZE) {
        uint8_t escaped[2 * CHUNK_SIZE];
        const size_t chunk = size - done < CHUNK_SIZE ? size - done : CHUNK_SIZE;
        status = tcp_transport.send(line, escaped, escape(bytes + done, chunk, escaped), error);
    }
    return status;
}

/* Takes in what the server says next. Data, such as the echo of an address byte, is kept for later. */
static enum status listen_to_server(struct line *line, int64_t deadline_us, struct error *error)
{
    const enum status status =
        clock_now_us() < deadline_us ? line_wait(line, line->fd, POLLIN, deadline_us) : STATUS_TIMEOUT;
    if (status != STATUS_OK)
        return status == STATUS_CANCELLED ? line_cancelled(error) : status;
    struct session *session = &line->session;
    uint8_t bytes[LINE_EARLY_SIZE];
    const ssize_t count = rfc2217_read(line, bytes, sizeof bytes);
    if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR))
        return line_lost(line, count == 0 ? 0 : errno, error);
    for (ssize_t i = 0; i < count && session->early_size < sizeof session->early; i++)
        session->early[session->early_size++] = bytes[i];
    return STATUS_OK;
}

/* Leaves the value now in force in telnet.confirmed_value. */
static enum status command(struct line *line, enum port_command code, uint32_t value, struct error *error)
{
    uint8_t argument[4];
    bytes_put_be32(argument, value);
    const size_t width = code == SET_BAUDRATE ? 4 : 1;
    uint8_t frame[16] = {IAC, SB, OPTION_COM_PORT, (uint8_t)code};
    size_t size = 4 + escape(argument + sizeof argument - width, width, frame + 4);
    frame[size++] = IAC;
    frame[size++] = SE;

    struct telnet *telnet = &line->session.telnet;
    telnet->confirmed_value = value;
    telnet->awaited = telnet->never_confirms ? 0 : (uint8_t)code;
    const int64_t deadline = clock_now_us() + CONFIRMATION_TIMEOUT_US;
    enum status status = tcp_transport.send(line, frame, size, error);
    while (status == STATUS_OK && telnet->awaited)
        status = listen_to_server(line, deadline, error);
    if (status != STATUS_TIMEOUT)
        return status;
    /* Silence on the first command shows a server that confirms nothing; later, a dead connection. */
    telnet->never_confirms = code == SET_DATASIZE && line->session.baud == 0;
    return telnet->never_confirms ? STATUS_OK : line_lost(line, ETIMEDOUT, error);
}

static enum status set_pin(struct line *line, uint32_t on, enum pin_level level, struct error *error)
{
    return level == PIN_UNTOUCHED ? STATUS_OK : command(line, SET_CONTROL, on + (level == PIN_LOW), error);
}

static enum status rfc2217_open(struct line *line, struct error *error)
{
    static const uint8_t greeting[][3] = {{IAC, WILL, TELOPT_BINARY},
                                          {IAC, DO, TELOPT_BINARY},
                                          {IAC, WILL, TELOPT_SGA},
                                          {IAC, DO, TELOPT_SGA},
                                          {IAC, WILL, OPTION_COM_PORT}};
    enum status status = tcp_transport.open(line, error);
    if (status == STATUS_OK)
        status = tcp_transport.send(line, (const uint8_t *)greeting, sizeof greeting, error);
    const struct telnet *telnet = &line->session.telnet;
    const int64_t deadline = clock_now_us() + GREETING_TIMEOUT_US;
    while (status == STATUS_OK && !telnet->accepted && !telnet->refused)
        status = listen_to_server(line, deadline, error);
    if (status == STATUS_TIMEOUT || telnet->refused)
        return error_set(error, STATUS_LINE_DOWN,
                         "%s does not speak RFC 2217; switch it on in the converter (in ser2net: "
                         "telnet(rfc2217),tcp,PORT), or use tcp://",
                         line->port);
    if (status == STATUS_OK)
        status = command(line, SET_DATASIZE, 8, error);
    if (status == STATUS_OK)
        status = command(line, SET_CONTROL, NO_FLOW_CONTROL, error);
    if (status == STATUS_OK)
        status = set_pin(line, DTR_ON, line->options.dtr, error);
    if (status == STATUS_OK)
        status = set_pin(line, RTS_ON, line->options.rts, error);
    line->session.early_size = 0; /* a banner */
    return status;
}

static void rfc2217_close(struct line *line)
{
    tcp_transport.close(line);
}

static enum status rfc2217_set_speed(struct line *line, uint32_t baud, uint8_t stop_bits, struct error *error)
{
    const enum status status = command(line, SET_BAUDRATE, baud, error);
    if (status != STATUS_OK)
        return status;
    /* A UART's divider may miss the rate by a little. */
    const uint32_t actual = line->session.telnet.confirmed_value;
    if (actual != 0 && (actual > baud ? actual - baud : baud - actual) > baud / 25)
        return error_set(error, STATUS_FAILED,
                         "%s stays at %" PRIu32 " baud when asked for %" PRIu32 "; check the converter",
                         line->port, actual, baud);
    return stop_bits == line->session.stop_bits ? STATUS_OK : command(line, SET_STOPSIZE, stop_bits, error);
}

static enum status rfc2217_set_data_bits(struct line *line, uint8_t bits, struct error *error)
{
    const enum status status = command(line, SET_DATASIZE, bits, error);
    const uint32_t actual = line->session.telnet.confirmed_value;
    if (status != STATUS_OK || actual == 0 || actual == bits)
        return status;
    return error_set(error, STATUS_FAILED,
                     "%s stays at %" PRIu32 " data bits when asked for %u; check the converter", line->port,
                     actual, bits);
}

static enum status rfc2217_set_parity(struct line *line, enum parity parity, bool *taken, struct error *error)
{
    static const uint8_t codes[] = {
        [PARITY_NONE] = 1, [PARITY_ODD] = 2, [PARITY_EVEN] = 3, [PARITY_MARK] = 4, [PARITY_SPACE] = 5};
    const enum status status = command(line, SET_PARITY, codes[parity], error);
    *taken = line->session.telnet.confirmed_value == codes[parity];
    return status;
}

/* The answer to a query shows that the server has taken in all that went before it. */
static enum status rfc2217_drain(struct line *line, struct error *error)
{
    return command(line, SET_PARITY, QUERY, error);
}

const struct transport rfc2217_transport = {
    .open = rfc2217_open,
    .close = rfc2217_close,
    .read = rfc2217_read,
    .send = rfc2217_send,
    .set_speed = rfc2217_set_speed,
    .set_data_bits = rfc2217_set_data_bits,
    .set_parity = rfc2217_set_parity,
    .drain = rfc2217_drain,
};
