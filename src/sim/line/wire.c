/*
 * The bytes on a line and their timing. Every time follows from when a request arrived and how long
 * bytes take, never from when a timer fired, so lateness does not add up.
 */
#include "../core.h"

#include <stdlib.h>
#include <string.h>

#define SLICE_NS (8 * NS_PER_MS) /* a paced reply is handed over this often, as a USB adapter would */
#define STALE_NS NS_PER_S        /* a half-received request is forgotten after this */
#define MAX_QUEUED 1024          /* chunks */

struct Chunk {
    Chunk *next;
    int64_t start_ns;
    size_t length, sent;
    uint8_t bytes[];
};

static int64_t later(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static int64_t sooner(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static void drop_first_chunk(Line *line)
{
    Chunk *chunk = line->queue;
    line->queue = chunk->next;
    line->queued--;
    free(chunk);
}

void wire_reset(Line *line)
{
    while (line->queue)
        drop_first_chunk(line);
    line->request.length = line->text.length = line->held.length = line->previous.length = 0;
    line->heard_ns = line->free_ns = line->answered_ns = 0;
    line->escape = 0;
}

void wire_queue(Line *line, const uint8_t *bytes, size_t length, int64_t pause_ns)
{
    if (line->queued == MAX_QUEUED)
        return;
    int64_t start_ns = later(line->event_ns, line->free_ns) + pause_ns;
    line->free_ns = start_ns + (int64_t)length * line->byte_ns;
    if (!length)
        return;
    Chunk *chunk = allocate(sizeof *chunk + length);
    chunk->start_ns = start_ns;
    chunk->length = length;
    memcpy(chunk->bytes, bytes, length);
    Chunk **end = &line->queue;
    while (*end)
        end = &(*end)->next;
    *end = chunk;
    line->queued++;
}

static void queue_random(Line *line, size_t most)
{
    uint8_t bytes[8];
    size_t length = 1 + (size_t)(next_random(&line->random) % most);
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (uint8_t)next_random(&line->random);
    wire_queue(line, bytes, length, 0);
}

void wire_queue_noise(Line *line, const Fault *fault)
{
    if (fault && fault->length)
        wire_queue(line, fault->bytes, fault->length, 0);
    else if (fault)
        queue_random(line, 4);
}

/* Returns when to come back. */
static int64_t send_due(Line *line, int64_t now)
{
    while (line->queue) {
        Chunk *chunk = line->queue;
        int64_t end_ns = chunk->start_ns + (int64_t)chunk->length * line->byte_ns;
        size_t ended = now >= end_ns           ? chunk->length
                       : now > chunk->start_ns ? (size_t)((now - chunk->start_ns) / line->byte_ns)
                                               : 0;
        if (ended > chunk->sent) {
            line_write(line, chunk->bytes + chunk->sent, ended - chunk->sent);
            line->answered_ns = now;
            chunk->sent = ended;
        }
        if (ended < chunk->length)
            return sooner(end_ns,
                          chunk->start_ns + (int64_t)ended * line->byte_ns + later(SLICE_NS, line->byte_ns));
        drop_first_chunk(line);
    }
    return NEVER;
}

static void run_timeout(Line *line, SimMeter *meter, int64_t now)
{
    if (meter->timeout_ns > now)
        return;
    line->event_ns = meter->timeout_ns;
    meter->timeout_ns = NEVER;
    meter_catch_up(meter);
    if (meter->type->timeout)
        meter->type->timeout(meter);
    meter_after_request(meter);
}

static void run_heartbeat(Line *line, int64_t now)
{
    if (!line->heartbeat_ns || line->heartbeat_ns > now)
        return;
    const Fault *fault = fault_find(line, FAULT_HEARTBEAT, NULL);
    line->heartbeat_ns = fault ? now + fault->ms * NS_PER_MS : 0;
    line->event_ns = now;
    if (!line->queue)
        wire_queue_noise(line, fault_take(line, FAULT_HEARTBEAT, NULL));
}

void wire_run(Line *line)
{
    int64_t now = monotonic_ns();
    run_heartbeat(line, now);
    int64_t due_ns = line->heartbeat_ns ? line->heartbeat_ns : NEVER;
    if (line->modem)
        due_ns = sooner(due_ns, modem_run(line->modem, now));
    for (size_t i = 0; i < line->meter_count; i++) {
        run_timeout(line, line->meters[i], now);
        due_ns = sooner(due_ns, line->meters[i]->timeout_ns);
    }
    line->due_ns = sooner(due_ns, send_due(line, now));
}

bool wire_is_heard_by(const Line *line, const SimMeter *meter, uint32_t master_baud)
{
    return line->settings.baud_check == ANY_BAUD || meter->baud == master_baud;
}

/* Undoes the marking of ninth bits: FF 00 x is x with the bit set, FF FF is a plain FF. */
static bool unescape(Line *line, uint8_t byte, SimNinthBit *ninth)
{
    if (!line->settings.ninth_bit)
        return true;
    bool partial = (line->escape == 0 && byte == 0xFF) || (line->escape == 1 && byte == 0x00);
    *ninth = line->escape == 2 ? SIM_NINTH_SET : SIM_NINTH_CLEAR;
    line->escape = partial ? line->escape + 1 : 0;
    return !partial;
}

static void deliver(Line *line, uint8_t byte, SimNinthBit ninth, uint32_t master_baud)
{
    if (line->replay) {
        line->event_ns = line->heard_ns;
        replay_receive(line, byte);
        return;
    }
    for (size_t i = 0; i < line->meter_count; i++) {
        SimMeter *meter = line->meters[i];
        if (!meter->type->receive || meter->muted || !wire_is_heard_by(line, meter, master_baud))
            continue;
        run_timeout(line, meter, line->heard_ns);
        line->event_ns = line->heard_ns;
        meter_catch_up(meter);
        meter->type->receive(meter, byte, ninth);
        meter_after_request(meter);
    }
    line->event_ns = line->heard_ns;
    modbus_receive(line, byte, master_baud);
}

static void begin_burst(Line *line, int64_t now)
{
    if (line->answered_ns)
        line->shortest_gap_ns = sooner(line->shortest_gap_ns, now - line->answered_ns);
    line->answered_ns = 0;
    if (now - line->heard_ns > STALE_NS)
        line->request.length = line->text.length = 0;
    line->heard_ns = later(line->heard_ns, now);
}

static void answer_wrong_baud(Line *line, uint32_t master_baud)
{
    for (size_t i = 0; i < line->meter_count; i++)
        if (wire_is_heard_by(line, line->meters[i], master_baud))
            return;
    if (!line->queue)
        queue_random(line, 8);
}

/* The time that a busy host took over these bytes is no pause of the master's. */
static void postpone_timeouts(Line *line, int64_t spent_ns)
{
    for (size_t i = 0; i < line->meter_count; i++)
        if (line->meters[i]->timeout_ns != NEVER)
            line->meters[i]->timeout_ns += spent_ns;
}

void wire_receive(Line *line, const uint8_t *bytes, size_t length)
{
    const int64_t began_ns = monotonic_ns();
    uint32_t master_baud = line->settings.baud_check == ANY_BAUD ? 0 : line_master_baud(line);
    bool echo = fault_take(line, FAULT_ECHO, NULL) != NULL;
    begin_burst(line, began_ns);
    for (size_t i = 0; i < length; i++) {
        SimNinthBit ninth = SIM_NINTH_UNKNOWN;
        if (!unescape(line, bytes[i], &ninth))
            continue;
        if (echo)
            line_write(line, &bytes[i], 1);
        line->bytes_in++;
        line->heard_ns += line->byte_ns;
        deliver(line, bytes[i], ninth, master_baud);
    }
    if (line->settings.baud_check == WRONG_BAUD_GARBAGE)
        answer_wrong_baud(line, master_baud);
    if (line->byte_ns == 0)
        postpone_timeouts(line, monotonic_ns() - began_ns);
    wire_run(line);
}

void sim_set_timeout(SimMeter *meter, uint32_t ms)
{
    meter->timeout_ns = ms ? meter->line->event_ns + ms * NS_PER_MS : NEVER;
    meter->line->due_ns = sooner(meter->line->due_ns, meter->timeout_ns);
}

uint32_t sim_wire_ms(const SimMeter *meter, size_t length)
{
    return (uint32_t)((int64_t)length * meter->line->byte_ns / NS_PER_MS);
}

int64_t sim_line_ms(const SimMeter *meter)
{
    return meter->line->event_ns / NS_PER_MS;
}

uint32_t sim_sending_ms(const SimMeter *meter)
{
    return (uint32_t)(later(0, meter->line->free_ns - meter->line->event_ns) / NS_PER_MS);
}
