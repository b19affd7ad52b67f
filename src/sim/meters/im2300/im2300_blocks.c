/* The IM2300's single blocks. A written one ends: password (2 bytes), sum. */
#include "im2300.h"

#include <stdio.h>

enum { WRITE_PASSPORT = 0x41, WRITE_TIMER = 0x44, WRITE_ADDRESS = 0x45, RESET = 0x47, WRITE_SPEED = 0x48 };
enum { READ_VALUES = 0xC1, READ_TIMER = 0xC5, READ_EVENTS = 0xCF, READ_ERRORS = 0xD0 };
enum { OUTCOME_COMMAND, OUTCOME_EVENT, OUTCOME_ERROR };
enum { WRONG_PASSWORD = 6, WRONG_DATE = 9, SERIAL_AT = 31, SERIAL_SIZE = 5, NO_CODE = 0xFF };

typedef struct {
    const char *name;
    size_t offset, size;
    uint8_t read, write;
    uint16_t read_size, write_size; /* on the wire */
    uint8_t code_at;                /* where its write code is */
    uint8_t event;
} Block;

#define STORED(member) #member, offsetof(ImMemory, member), sizeof(((ImMemory *)NULL)->member)

static const Block blocks[] = {
    {STORED(passport), 0xC8, WRITE_PASSPORT, 2015, 2015, 0, 3},
    {STORED(setpoints), 0xC7, 0x42, 1024, 1024, 15, 4},
    {STORED(constants), 0xC4, 0x43, 2807, 2811, 12, 5},
    {STORED(link), 0xC2, WRITE_ADDRESS, 16, 16, NO_CODE, 14},
    {STORED(descriptions), 0xC6, 0x46, 2051, 2055, 21, 7},
    {STORED(microlan), 0xD9, 0x49, 513, 517, 18, 11},
    {STORED(dac), 0xDA, 0x4A, 161, 165, 24, 15},
    {STORED(hardware), 0xCC, 0, 57, 0, 3, 8},
    {STORED(inputs), 0xCD, 0x4D, 835, 835, 6, 9},
    {STORED(corrections), 0xCE, 0x4E, 315, 319, 9, 10},
    {STORED(codes), 0xC3, 0, 61, 0, NO_CODE, 0},
    {STORED(microlan_list), 0xD8, 0, 257, 0, NO_CODE, 0},
    {STORED(outcome), 0xD1, 0, 16, 0, NO_CODE, 0},
    {STORED(functions), 0xCA, 0, 2007, 0, NO_CODE, 0},
};

static const Block *block_for(uint8_t command)
{
    for (size_t i = 0; command != 0 && i < COUNT_OF(blocks); i++)
        if (blocks[i].read == command || blocks[i].write == command)
            return &blocks[i];
    return NULL;
}

static uint8_t *bytes_of(Im2300 *im, const Block *block)
{
    return (uint8_t *)&im->memory + block->offset;
}

/* A write code is a count of writes and a number that stands for a random one. */
static void count_write(Im2300 *im, const Block *block)
{
    if (block->code_at == NO_CODE)
        return;
    uint8_t *code = &im->memory.codes[block->code_at];
    put_le16(code, get_le16(code) + 1U);
    code[2] = (uint8_t)(code[2] * 37 + block->read);
}

void im_init_blocks(SimMeter *meter)
{
    static const char version[] = "01.04.12 15.03.19";
    Im2300 *im = sim_state(meter);

    im_default_task(meter);
    memcpy(&im->memory.codes[43], version, sizeof version - 1);
    im->memory.hardware[36] = 1; /* model */
    im->memory.hardware[37] = 2; /* dry contacts */
    im->memory.hardware[38] = 1; /* power supply */
    for (unsigned i = 0; i < 32; i++)
        im->memory.microlan[16 * i] = 0xFF; /* no device */
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        count_write(im, &blocks[i]);
        sim_expose_bytes(meter, blocks[i].name, bytes_of(im, &blocks[i]), blocks[i].size);
    }
}

/* Serial number 1 is "AA001", and 1000 is "AB000". */
void im_refresh_identity(SimMeter *meter)
{
    Im2300 *im = sim_state(meter);
    const unsigned serial = sim_serial(meter);
    char text[11];

    snprintf(text, sizeof text, "     %c%c%03u", 'A' + serial / 26000 % 26, 'A' + serial / 1000 % 26,
             serial % 1000);
    memcpy(&im->memory.hardware[26], text, sizeof text - 1);
    im->memory.link[0] = sim_address(meter);
}

static size_t read_values(SimMeter *meter, uint8_t *out)
{
    const Im2300 *im = sim_state(meter);
    const bool zero_totals = sim_take_zero_total(meter);
    const ImSample sample = im_sample_present(meter);

    for (unsigned i = 0; i < IM_CHANNELS; i++) {
        im_put_value(meter, i, &sample, &out[4 * i], NULL);
        if (im_is_total(im, i) ? zero_totals : sim_fault_nan(meter))
            put_le32(&out[4 * i], float_bits(im_is_total(im, i) ? 0 : NAN));
    }
    put_le32(&out[4 * IM_CHANNELS], (uint32_t)(sim_wall(meter) - IM_EPOCH));
    return 4 * IM_CHANNELS + 4;
}

bool im_is_block_read(uint8_t command)
{
    const Block *block = block_for(command);
    return command == READ_VALUES || command == READ_TIMER || command == READ_EVENTS ||
           command == READ_ERRORS || (block && block->read == command);
}

size_t im_read_block(SimMeter *meter, uint8_t command, uint8_t out[IM_BLOCK_MAX])
{
    Im2300 *im = sim_state(meter);
    const Block *block = block_for(command);
    size_t length;

    memset(out, 0, IM_BLOCK_MAX);
    im_refresh_identity(meter);
    if (command == READ_VALUES) {
        length = read_values(meter, out);
    } else if (command == READ_TIMER) {
        put_le32(out, (uint32_t)(sim_wall(meter) - IM_EPOCH));
        length = 4;
    } else if (command == READ_EVENTS || command == READ_ERRORS) {
        length = im_read_journal(im, command == READ_EVENTS ? IM_EVENTS : IM_ERRORS, out);
    } else if (block && block->read == command) {
        memcpy(out, bytes_of(im, block), block->size);
        length = block->read_size - 1U;
    } else {
        return 0;
    }
    out[length] = byte_sum(out, length);
    return length + 1;
}

size_t im_write_size(uint8_t command)
{
    const Block *block = block_for(command);

    if (command == WRITE_TIMER)
        return 9;
    if (command == RESET || command == WRITE_SPEED)
        return 16;
    return block && block->write == command ? block->write_size : 0;
}

void im_passport_changed(SimMeter *meter, size_t old_record_size)
{
    Im2300 *im = sim_state(meter);
    const Block *block = block_for(WRITE_PASSPORT);

    count_write(im, block);
    im_note_event(im, block->event);
    im_apply_periods(im);
    for (unsigned i = 0; im_record_size(im) != old_record_size && i <= IM_MONTHLY; i++)
        sim_ring_erase(im->rings[i]);
}

static void refuse(Im2300 *im, uint8_t error)
{
    im->memory.outcome[OUTCOME_ERROR] = error;
    sim_ring_append(im->rings[IM_ERRORS], &(ImEntry){.code = error});
}

static void write_timer(SimMeter *meter, uint32_t timer)
{
    Im2300 *im = sim_state(meter);

    if (timer == 0 || timer == UINT32_MAX) {
        refuse(im, WRONG_DATE);
        return;
    }
    im_note_event(im, 1);
    sim_set_wall(meter, (int64_t)timer + IM_EPOCH);
    im_note_event(im, 2);
}

/* Flag bit 1 resets the totals, and bits 2-6 erase the rings in their order; the events follow the bits. */
static void reset(SimMeter *meter, const uint8_t *block)
{
    Im2300 *im = sim_state(meter);
    const uint8_t flags = block[5];

    if (memcmp(block, &im->memory.hardware[SERIAL_AT], SERIAL_SIZE) != 0) {
        refuse(im, WRONG_PASSWORD);
        return;
    }
    if (flags & 0x02)
        im->reset_at = sim_instant(meter);
    for (unsigned i = 0; i < IM_RINGS; i++)
        if (flags >> (i + 2) & 1)
            sim_ring_erase(im->rings[i]);
    for (unsigned bit = 1; bit < 8; bit++)
        if (flags >> bit & 1)
            im_note_event(im, (uint8_t)(29 + bit));
    im_note_event(im, 38);
}

static void store(SimMeter *meter, const Block *block, const uint8_t *bytes)
{
    Im2300 *im = sim_state(meter);
    const size_t record_size = im_record_size(im);

    memcpy(bytes_of(im, block), bytes, block->size);
    if (block->write == WRITE_PASSPORT) {
        im_passport_changed(meter, record_size);
        return;
    }
    if (block->write == WRITE_ADDRESS && bytes[0] != 0)
        sim_set_address(meter, bytes[0]);
    count_write(im, block);
    im_note_event(im, block->event);
}

void im_write_block(SimMeter *meter, uint8_t command, const uint8_t *block)
{
    Im2300 *im = sim_state(meter);

    im_refresh_identity(meter);
    im->memory.outcome[OUTCOME_COMMAND] = command;
    im->memory.outcome[OUTCOME_ERROR] = 0;
    if (im->password != 0 && get_le16(&block[im_write_size(command) - 3]) != im->password) {
        im->wrong_passwords++;
        sim_log(meter, "wrong password");
        refuse(im, WRONG_PASSWORD);
    } else if (command == WRITE_TIMER) {
        write_timer(meter, get_le32(block));
    } else if (command == RESET) {
        reset(meter, block);
    } else if (command == WRITE_SPEED) {
        im_note_event(im, 16);
    } else {
        store(meter, block_for(command), block);
    }
}
