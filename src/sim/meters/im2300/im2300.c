/*
 * An IM2300 controller of series A: its receiver, options and control operations.
 * A request is an address byte with the ninth bit set, then a command byte without it.
 */
#include "im2300.h"

enum { COMMAND_WAIT_MS = 1000, BLOCK_WAIT_MS = 2000, BLOCK_LIMIT_MS = 800, REQUEST_HEADER = 2 };

static void init(SimMeter *meter)
{
    Im2300 *im = sim_state(meter);

    im->password = (uint16_t)sim_option_int(meter, "password", 0, 0, UINT16_MAX);
    im->first_block = (uint8_t)sim_option_int(meter, "first_block", 1, 0, 249);
    im->holds_amounts[IM_FULL] = sim_option_int(meter, "full_amounts", 0, 0, 1);
    im->holds_amounts[IM_DAILY] = sim_option_int(meter, "daily_amounts", 0, 0, 1);
    im->holds_amounts[IM_MONTHLY] = sim_option_int(meter, "monthly_amounts", 0, 0, 1);
    im->stamps_start = sim_option_int(meter, "stamps_start", 0, 0, 1);
    im->skipped_rows = (unsigned)sim_option_int(meter, "skipped_rows", 0, 0, IM_CHANNELS);
    im->empty = (uint8_t)sim_option_int(meter, "empty", 0xFF, 0, 0xFF);
    im->ack_limit_ms = (uint32_t)sim_option_int(meter, "ack_ms", 1000, 1, 600000);
    im_init_blocks(meter);
    im_add_rings(meter);
}

static void enter(SimMeter *meter, ImPhase phase, uint32_t for_ms)
{
    Im2300 *im = sim_state(meter);
    im->phase = phase;
    sim_set_timeout(meter, for_ms);
}

/* IM_RINGS if the command does not ask for a stream. */
static ImArchive stream_of(uint8_t command)
{
    static const uint8_t commands[] = {[IM_FULL] = 0xCB, [IM_DAILY] = 0xD4, [IM_MONTHLY] = 0xD5};
    const uint8_t *found = memchr(commands, command, sizeof commands);
    return found ? (ImArchive)(found - commands) : IM_RINGS;
}

static bool is_command(uint8_t byte)
{
    return stream_of(byte) != IM_RINGS || im_is_block_read(byte) || im_write_size(byte) > 0;
}

static void send_read_block(SimMeter *meter, uint8_t command)
{
    Im2300 *im = sim_state(meter);
    uint8_t block[IM_BLOCK_MAX];
    const size_t length = im_read_block(meter, command, block);

    if (im->garbles_left > 0 && command == im->garbled_command && (size_t)im->garbled_offset + 2 < length) {
        /* Different each time, or two reads would agree. The sum stays right. */
        const uint8_t step = (uint8_t)(1 + im->garbles_left-- % 255);
        block[im->garbled_offset] += step;
        block[im->garbled_offset + 1] -= step;
    }
    sim_send(meter, block, length);
}

static void run_command(SimMeter *meter)
{
    Im2300 *im = sim_state(meter);
    const uint8_t command = im->request[1];

    im->received = REQUEST_HEADER;
    if (im_write_size(command) > 0) {
        sim_send(meter, im->request, 1);
        enter(meter, IM_WRITING, sim_sending_ms(meter) + BLOCK_WAIT_MS);
        return;
    }
    sim_note_request(meter, command, false, im->request, REQUEST_HEADER);
    enter(meter, IM_IDLE, 0);
    if (stream_of(command) == IM_RINGS) {
        send_read_block(meter, command);
    } else {
        im->phase = IM_STREAMING;
        im_start_stream(meter, stream_of(command));
    }
}

/* A write is logged however it ends. */
static void end_write(SimMeter *meter)
{
    const Im2300 *im = sim_state(meter);
    sim_note_request(meter, im->request[1], true, im->request, im->received);
    enter(meter, IM_IDLE, 0);
}

static void receive_block(SimMeter *meter, uint8_t byte)
{
    Im2300 *im = sim_state(meter);
    const size_t size = im_write_size(im->request[1]);
    const uint8_t *block = &im->request[REQUEST_HEADER];

    if (im->received == REQUEST_HEADER)
        im->block_began_ms = sim_line_ms(meter);
    im->request[im->received++] = byte;
    sim_set_timeout(meter, BLOCK_LIMIT_MS);
    if (im->received < REQUEST_HEADER + size)
        return;
    end_write(meter);
    /* On an unpaced line the block's time is only that of a busy host. */
    if (sim_wire_ms(meter, size) > 0 && sim_line_ms(meter) - im->block_began_ms > BLOCK_LIMIT_MS) {
        im->slow_writes++;
        sim_log(meter, "a written block took over %d ms and was dropped", BLOCK_LIMIT_MS);
        return;
    }
    const uint8_t sum = byte_sum(block, size - 1);
    if (sum == block[size - 1])
        im_write_block(meter, im->request[1], block);
    sim_send(meter, &sum, 1);
}

static void receive_address(SimMeter *meter, uint8_t byte, SimNinthBit ninth)
{
    Im2300 *im = sim_state(meter);

    im->request[0] = byte;
    if (byte == sim_address(meter) && ninth != SIM_NINTH_CLEAR)
        enter(meter, IM_ADDRESSED, COMMAND_WAIT_MS);
    else if (im->phase != IM_IDLE)
        enter(meter, IM_IDLE, 0);
}

/*
 * Where the line has no ninth bit, the address and a command could be the middle of another meter's frame.
 * They count as a request only if a pause follows them.
 */
static void receive_command(SimMeter *meter, uint8_t byte, SimNinthBit ninth)
{
    Im2300 *im = sim_state(meter);

    im->request[1] = byte;
    if (ninth == SIM_NINTH_SET || !is_command(byte))
        receive_address(meter, byte, ninth);
    else if (ninth == SIM_NINTH_UNKNOWN)
        enter(meter, IM_COMMAND_HEARD, 1 + sim_wire_ms(meter, 2));
    else
        run_command(meter);
}

static void receive(SimMeter *meter, uint8_t byte, SimNinthBit ninth)
{
    Im2300 *im = sim_state(meter);

    im->marked_bytes += ninth == SIM_NINTH_SET;
    im->unmarked_bytes += ninth == SIM_NINTH_CLEAR;
    if (im->phase == IM_STREAMING) {
        /* Any byte is taken for the acknowledgement, so a request that comes too soon is lost. */
        im->streams_interrupted += ninth == SIM_NINTH_SET;
        if (ninth == SIM_NINTH_SET || !im_acknowledge(meter, byte))
            enter(meter, IM_IDLE, 0);
    } else if (im->phase == IM_WRITING && ninth != SIM_NINTH_SET) {
        receive_block(meter, byte);
    } else if (im->phase == IM_ADDRESSED) {
        receive_command(meter, byte, ninth);
    } else {
        if (im->phase == IM_WRITING)
            end_write(meter);
        receive_address(meter, byte, ninth);
    }
}

static void timeout(SimMeter *meter)
{
    Im2300 *im = sim_state(meter);

    im->streams_timed_out += im->phase == IM_STREAMING;
    if (im->phase == IM_COMMAND_HEARD)
        run_command(meter);
    else if (im->phase == IM_WRITING)
        end_write(meter);
    else
        im->phase = IM_IDLE;
}

static void change_passport(SimMeter *meter, const cJSON *args)
{
    Im2300 *im = sim_state(meter);
    const size_t record_size = im_record_size(im);
    int32_t channel, number, unit, archived;

    if (!whole_arg(meter, args, "channel", 0, 0, IM_CHANNELS, &channel) ||
        !whole_arg(meter, args, "number", 1, 1, 31, &number) ||
        !whole_arg(meter, args, "unit", 0, 0, 255, &unit) ||
        !whole_arg(meter, args, "archived", (int32_t)record_size / 4 - 1, 1, IM_CHANNELS, &archived))
        return;
    if (channel > 0 && !im_set_channel(im, (unsigned)channel - 1, sim_arg_text(args, "kind", ""),
                                       (uint8_t)number, (uint8_t)unit)) {
        sim_refuse(meter, "kind must be off or one of T P dP Qo Go Qm Gm Qn Gn Qt Wt tm ts Pb L Ge dT");
        return;
    }
    im->memory.passport[IM_ARCHIVED_COUNT] = (uint8_t)(archived + 1);
    im_passport_changed(meter, record_size);
}

static void report(const Im2300 *im, cJSON *reply)
{
    cJSON *acks = cJSON_AddArrayToObject(reply, "ack_ms");

    for (uint32_t i = im->acks > IM_ACKS_KEPT ? im->acks - IM_ACKS_KEPT : 0; i < im->acks; i++)
        cJSON_AddItemToArray(acks, cJSON_CreateNumber(im->ack_ms[i % IM_ACKS_KEPT]));
    cJSON_AddBoolToObject(reply, "streaming", im->phase == IM_STREAMING);
    cJSON_AddNumberToObject(reply, "streams", im->streams);
    cJSON_AddNumberToObject(reply, "streams_timed_out", im->streams_timed_out);
    cJSON_AddNumberToObject(reply, "streams_interrupted", im->streams_interrupted);
    cJSON_AddNumberToObject(reply, "blocks_sent", im->blocks_sent);
    cJSON_AddNumberToObject(reply, "repeats", im->repeats);
    cJSON_AddNumberToObject(reply, "wrong_passwords", im->wrong_passwords);
    cJSON_AddNumberToObject(reply, "slow_writes", im->slow_writes);
    cJSON_AddNumberToObject(reply, "marked_bytes", im->marked_bytes);
    cJSON_AddNumberToObject(reply, "unmarked_bytes", im->unmarked_bytes);
}

static bool control(SimMeter *meter, const char *op, const cJSON *args, cJSON *reply)
{
    Im2300 *im = sim_state(meter);

    im_refresh_identity(meter);
    if (strcmp(op, "passport") == 0) {
        change_passport(meter, args);
    } else if (strcmp(op, "damage_block") == 0) {
        if (whole_arg(meter, args, "block", 1, 1, 400, &im->damaged_block))
            whole_arg(meter, args, "times", 1, 0, INT32_MAX, &im->damages_left);
    } else if (strcmp(op, "garble_read") == 0) {
        if (whole_arg(meter, args, "command", -1, 0xC1, 0xDA, &im->garbled_command) &&
            whole_arg(meter, args, "offset", 8, 0, IM_BLOCK_MAX, &im->garbled_offset))
            whole_arg(meter, args, "times", 1, 0, INT32_MAX, &im->garbles_left);
    } else if (strcmp(op, "inspect") == 0) {
        report(im, reply);
    } else {
        return false;
    }
    return true;
}

const SimMeterType sim_im2300 = {
    .name = "im2300",
    .summary = "IM2300 controller, series A",
    .options = "password=N energy_unit=gcal|gj|mwh|kwh archived=15|3|7|11|23|31 archive_minutes=N empty=BYTE "
               "billing_hour=N billing_day=N first_block=N ack_ms=N full_amounts=1 daily_amounts=1 "
               "monthly_amounts=1 stamps_start=1 skipped_rows=N",
    .baud = 9600,
    .parity = true,
    .state_size = sizeof(Im2300),
    .init = init,
    .receive = receive,
    .timeout = timeout,
    .control = control,
};
