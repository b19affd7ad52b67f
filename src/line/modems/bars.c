/* BARS-02. It greets with its name, and passes the meters' bytes only after commands that set its port. */
#include "../transport.h"
#include "type.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define FILLER 0x1F
#define AGREED "#Y$"
#define TO_COMMAND_MODE "~~~^^^~~~"
#define TO_TRANSPARENT_MODE "#S$"
#define ANSWER_TIMEOUT_US (20 * US_PER_SECOND)
/* Firmware 3.0.1 knows no port settings, so their answer gets only so much longer than the one before it. */
#define SETTINGS_MARGIN_US (3 * US_PER_SECOND)
/* After words that get no answer, so that the next ones come in a packet of their own. */
#define SEPARATION_US (200 * US_PER_MS)
#define LONGEST_ANSWER 8

enum bars_answer { ANSWER_NONE, ANSWER_YES, ANSWER_NO };

static enum greeting_verdict parse(const uint8_t *bytes, size_t size, int64_t silence_ms,
                                   struct greeting *greeting)
{
    for (size_t i = 0; i < size && greeting->id.size < MODEM_TEXT_MAX; i++) {
        if (bytes[i] != FILLER)
            greeting->id.bytes[greeting->id.size++] = bytes[i];
    }
    greeting->may_go_on = true;
    return greeting->id.size > 0 && silence_ms >= SHORT_SILENCE_MS ? GREETING_WHOLE : GREETING_INCOMPLETE;
}

/* The bus's own bytes may follow the name. */
static bool continues_id(uint8_t last, uint8_t next)
{
    (void)last;
    return (next >= ' ' && next <= '~') || (next >= 0xC0 && next < 0xFF);
}

static size_t welcome(const struct modem_config *config, uint8_t *out)
{
    (void)config;
    return (size_t)snprintf((char *)out, ANSWER_MAX, AGREED);
}

static enum status say(struct line *line, const char *words, struct error *error)
{
    const uint8_t *bytes = (const uint8_t *)words;
    line->wire.stats.bytes_sent += strlen(words);
    line->wire.sent_until_us = clock_now_us();
    return line->transport->send(line, bytes, strlen(words), error);
}

/* An answer is #Y$, #Y;25$ with the signal strength, or #N$. A meter's late reply may come before it. */
static enum status ask(struct line *line, const char *command, int64_t timeout_us, enum bars_answer *answer,
                       struct error *error)
{
    const int64_t deadline = clock_now_us() + timeout_us;
    uint8_t heard[LONGEST_ANSWER];
    size_t length = 0;
    *answer = ANSWER_NONE;
    enum status status = say(line, command, error);
    while (status == STATUS_OK && *answer == ANSWER_NONE && clock_now_us() < deadline) {
        uint8_t byte = 0;
        size_t size = 0;
        status = wire_receive(line, &byte, 1, &size, deadline, error);
        if (size == 0)
            break;
        if (byte == '#' || length == sizeof heard)
            length = 0;
        heard[length++] = byte;
        if (byte == '$' && length > 2 && heard[0] == '#' && (heard[1] == 'Y' || heard[1] == 'N'))
            *answer = heard[1] == 'Y' ? ANSWER_YES : ANSWER_NO;
    }
    if (*answer == ANSWER_YES)
        modem_note_signal(line, modem_find_signal(heard, length, "#Y;"));
    return status;
}

/* A missed answer is no reason to hang up: the modem may take ten minutes to call again. */
static enum status enter_command_mode(struct line *line, struct error *error)
{
    enum bars_answer answer = ANSWER_NONE;
    line->session.is_transparent = false;
    return ask(line, TO_COMMAND_MODE, ANSWER_TIMEOUT_US, &answer, error);
}

static enum status set_port(struct line *line, struct error *error)
{
    const struct line_settings *wanted = &line->wanted;
    char command[40];
    snprintf(command, sizeof command, "#W;P%u;%" PRIu32 "\t%d\t%d$", line->options.modem->interface,
             wanted->baud, wanted->stop_bits == 2,
             wanted->parity == PARITY_EVEN  ? 1
             : wanted->parity == PARITY_ODD ? 2
                                            : 0);
    enum bars_answer answer = ANSWER_NONE;
    const int64_t last_answer_us = clock_now_us() - line->wire.sent_until_us;
    const enum status status = ask(line, command, last_answer_us + SETTINGS_MARGIN_US, &answer, error);
    if (status == STATUS_OK && answer != ANSWER_YES && !line->told_of_port_settings) {
        line->told_of_port_settings = true;
        log_warning("%s: the modem did not take its port's settings; check `interface` and the baud rate, or "
                    "on firmware 3.0.1 set interface = \"as_set\"",
                    line->port);
    }
    return status;
}

static enum status prepare(struct line *line, struct error *error)
{
    struct session *session = &line->session;
    const struct line_settings *wanted = &line->wanted;
    const bool sets_port = line->options.modem->interface != MODEM_AS_SET;
    if (session->is_transparent &&
        (!sets_port || (session->baud == wanted->baud && session->parity == wanted->parity &&
                        session->stop_bits == wanted->stop_bits)))
        return STATUS_OK;
    line_pause(line, line->wire.opened_us + SEPARATION_US);
    enum status status = enter_command_mode(line, error);
    if (status == STATUS_OK && sets_port)
        status = set_port(line, error);
    if (status == STATUS_OK)
        status = say(line, TO_TRANSPARENT_MODE, error);
    if (status != STATUS_OK)
        return status;
    session->is_transparent = true;
    line->wire.asked_at = 0; /* a channel that was opened anew may lose its first request, as a call may */
    session->baud = wanted->baud;
    session->parity = wanted->parity;
    session->stop_bits = wanted->stop_bits;
    line_pause(line, clock_now_us() + SEPARATION_US);
    return STATUS_OK;
}

const struct modem_type bars_modem = {
    .parse = parse,
    .continues_id = continues_id,
    .speaks_cp1251 = true,
    .welcome = welcome,
    .prepare = prepare,
    .keep_alive = enter_command_mode,
    .keep_alive_us = 45 * US_PER_SECOND,
};
