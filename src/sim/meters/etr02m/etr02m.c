/*
 * An ETR-02M heating controller: its frames, commands, options and control operations.
 * A frame is 14 bytes: 00, address, command (+ 0x80 in a reply), ten bytes of arguments, their byte sum.
 */
#include "etr02m.h"

enum { AT_ADDRESS = 1, AT_COMMAND = 2, AT_DATA = 5, DATA_SIZE = 8, PAGE_SIZE = 64, PAGE_REPLY = 69 };
enum { BROADCAST = 0x80, ERASE_ARCHIVE = 1, RESET_CIRCUITS = 2, UNLOCK = 3 };

static void init(SimMeter *meter)
{
    Etr *etr = sim_state(meter);
    const char *password = sim_option(meter, "password", "1234");

    etr->has_password = strcmp(password, "none") != 0;
    if (etr->has_password && (strlen(password) != ETR_PASSWORD_SIZE || strspn(password, "0123456789") != 4))
        sim_refuse(meter, "password must be four digits, or none");
    else
        memcpy(etr->password, password, ETR_PASSWORD_SIZE);
    etr->clock_protected = sim_option_int(meter, "clock_protected", 0, 0, 1);
    etr->unlock_ms = sim_option_int(meter, "unlock_ms", 300000, 1, INT32_MAX);
    etr->reset_ms = sim_option_int(meter, "reset_ms", 500, 1, INT32_MAX);
    etr->read_command = (uint8_t)sim_option_int(meter, "read_command", 'R', 'A', 'Z');
    etr->ignores_single_writes = sim_option_int(meter, "no_single_writes", 0, 0, 1);
    etr->plain_checksum = sim_option_int(meter, "plain_checksum", 0, 0, 1);
    const int64_t sunday = sim_option_int(meter, "sunday", 0, 0, 7);
    etr->weekday_ahead = (uint8_t)(sunday % 7);
    etr->counts_from_one = sunday == 1 || sunday == 7;
    etr_init_memory(meter);
}

static bool is_unlocked(SimMeter *meter)
{
    const Etr *etr = sim_state(meter);
    return !etr->has_password || sim_line_ms(meter) < etr->open_until_ms;
}

/* A refused write is answered like any other. */
static bool may_write(SimMeter *meter)
{
    Etr *etr = sim_state(meter);
    etr->refused_writes += !is_unlocked(meter);
    return is_unlocked(meter);
}

/* Each command turns the request in `frame` into its reply, and returns that one's length or 0. */

static size_t clock_command(SimMeter *meter, uint8_t *frame)
{
    static const uint8_t place[DATE_SIZE] = {[DATE_SECOND] = 5, [DATE_MINUTE] = 6, [DATE_HOUR] = 7,
                                             [DATE_DAY] = 9,    [DATE_MONTH] = 10, [DATE_YEAR] = 11};
    Etr *etr = sim_state(meter);
    uint8_t date[DATE_SIZE];
    int64_t wall;

    if (frame[3] == 'S' && (!etr->clock_protected || may_write(meter))) {
        for (unsigned i = 0; i < DATE_SIZE; i++)
            date[i] = (uint8_t)((frame[place[i]] >> 4) * 10 + (frame[place[i]] & 0x0F));
        if (date_join(date, &wall)) {
            sim_set_wall(meter, wall);
            etr->weekday_ahead = (uint8_t)((frame[8] + 7 - date_split(wall, date)) % 7);
        }
    }
    frame[8] = (uint8_t)((date_split(sim_wall(meter), date) + etr->weekday_ahead) % 7);
    if (frame[8] == 0 && etr->counts_from_one)
        frame[8] = 7;
    for (unsigned i = 0; i < DATE_SIZE; i++)
        frame[place[i]] = etr_bcd(date[i]);
    frame[4] = frame[12] = 0;
    return ETR_FRAME;
}

static bool serial_matches(const Etr *etr, const uint8_t *frame, bool masked)
{
    for (unsigned i = 0; i < ETR_SERIAL_SIZE; i++)
        if (frame[AT_DATA + i] != etr->eeprom[i] && !(masked && frame[AT_DATA + i] == 0xFF))
            return false;
    return true;
}

static size_t number_command(SimMeter *meter, uint8_t *frame)
{
    if (frame[3] == 'S' && frame[4] < BROADCAST)
        sim_set_address(meter, frame[4]);
    frame[AT_ADDRESS] = frame[4] = sim_address(meter);
    return ETR_FRAME;
}

static void copy_window(const uint8_t *memory, size_t size, uint8_t *frame)
{
    const size_t address = sim_be16(&frame[3]);
    for (size_t i = 0; i < DATA_SIZE; i++)
        frame[AT_DATA + i] = address + i < size ? memory[address + i] : 0;
}

static size_t write_command(SimMeter *meter, uint8_t *frame, size_t count)
{
    Etr *etr = sim_state(meter);

    if (may_write(meter) && !etr_write_eeprom(meter, sim_be16(&frame[3]), &frame[AT_DATA], count))
        etr->refused_writes++;
    return ETR_FRAME;
}

static size_t parameter_command(SimMeter *meter, uint8_t *frame)
{
    Etr *etr = sim_state(meter);

    if (frame[3] == UNLOCK) {
        const bool right =
            !etr->has_password || memcmp(&frame[AT_DATA], etr->password, ETR_PASSWORD_SIZE) == 0;
        etr->open_until_ms = right ? sim_line_ms(meter) + etr->unlock_ms : 0;
        etr->wrong_passwords += !right;
        if (!right)
            sim_log(meter, "wrong password");
        memset(&frame[AT_DATA], 0, DATA_SIZE);
        frame[AT_DATA] = right;
    } else if (frame[3] == ERASE_ARCHIVE && frame[4] == 'S' && may_write(meter)) {
        sim_ring_erase(etr->ring);
    } else if (frame[3] == RESET_CIRCUITS && frame[4] == 'S' && may_write(meter)) {
        for (unsigned circuit = 0; circuit < 2; circuit++)
            if (frame[AT_DATA] >> circuit & 1)
                etr_default_circuit(etr, circuit);
    }
    return ETR_FRAME;
}

static size_t run_command(SimMeter *meter, uint8_t frame[PAGE_REPLY])
{
    const Etr *etr = sim_state(meter);
    uint8_t ram[ETR_RAM_SIZE];

    if (frame[AT_COMMAND] == etr->read_command) {
        etr_read_eeprom(meter, sim_be16(&frame[3]), &frame[AT_DATA], DATA_SIZE);
        return ETR_FRAME;
    }
    switch (frame[AT_COMMAND]) {
    case 'T':
        return clock_command(meter, frame);
    case 'N':
        return number_command(meter, frame);
    case 'W':
        return write_command(meter, frame, DATA_SIZE);
    case 'O':
        return write_command(meter, frame, !etr->ignores_single_writes);
    case 'M':
        copy_window(etr->memory, sizeof etr->memory, frame);
        return ETR_FRAME;
    case 'G':
        etr_read_ram(meter, ram);
        copy_window(ram, sizeof ram, frame);
        return ETR_FRAME;
    case 'P':
        return parameter_command(meter, frame);
    case 'A':
        if (frame[3] != 1 || frame[5] >= ETR_EEPROM_SIZE / PAGE_SIZE)
            return 0;
        etr_read_eeprom(meter, frame[5] * (unsigned)PAGE_SIZE, &frame[4], PAGE_SIZE);
        return PAGE_REPLY;
    default:
        return 0;
    }
}

static bool is_for_us(SimMeter *meter)
{
    const Etr *etr = sim_state(meter);
    const uint8_t address = etr->frame[AT_ADDRESS], command = etr->frame[AT_COMMAND];

    if (command == 'Q' || command == 'N')
        return (address >= BROADCAST || address == sim_address(meter)) &&
               serial_matches(etr, etr->frame, command == 'Q');
    return address == sim_address(meter);
}

/* An unlock counts as a write: it is the first step of one. */
static bool is_write(const uint8_t *frame)
{
    const uint8_t command = frame[AT_COMMAND];
    if (command == 'T' || command == 'N')
        return frame[3] == 'S';
    return command == 'W' || command == 'O' || command == 'P';
}

static void answer(SimMeter *meter)
{
    const Etr *etr = sim_state(meter);
    uint8_t reply[PAGE_REPLY] = {0};

    sim_note_request(meter, etr->frame[AT_COMMAND], is_write(etr->frame), etr->frame, ETR_FRAME);
    if (etr->frame[AT_COMMAND] == 'Q') {
        sim_send(meter, reply, 1);
        return;
    }
    memcpy(reply, etr->frame, ETR_FRAME);
    const size_t length = run_command(meter, reply);
    if (length == 0)
        return;
    reply[AT_COMMAND] |= 0x80;
    reply[length - 1] = byte_sum(reply, length - 1);
    sim_send(meter, reply, length);
}

/* The receiver only counts bytes. It never looks for a frame's start: silence alone puts it back in step. */
static void receive(SimMeter *meter, uint8_t byte, SimNinthBit ninth)
{
    Etr *etr = sim_state(meter);
    const int64_t now = sim_line_ms(meter);

    (void)ninth;
    if (now - etr->last_byte_ms >= etr->reset_ms)
        etr->received = 0;
    etr->last_byte_ms = now;
    etr->frame[etr->received++] = byte;
    if (etr->received < ETR_FRAME)
        return;
    etr->received = 0;
    etr_refresh_identity(meter);
    if (etr->frame[0] != 0 || etr->frame[ETR_FRAME - 1] != byte_sum(etr->frame, ETR_FRAME - 1))
        etr->discarded_frames++;
    else if (is_for_us(meter))
        answer(meter);
}

static void seal(SimMeter *meter, const cJSON *args)
{
    Etr *etr = sim_state(meter);
    int32_t first, count;

    if (whole_arg(meter, args, "cell", -1, 0, ETR_ARCHIVE - 1, &first) &&
        whole_arg(meter, args, "count", 1, 1, ETR_ARCHIVE - first, &count))
        for (int32_t i = 0; i < count; i++)
            etr->sealed[first + i] = sim_arg_flag(args, "on", true);
}

static void pin_value(SimMeter *meter, const cJSON *args)
{
    Etr *etr = sim_state(meter);
    int32_t channel;

    if (whole_arg(meter, args, "channel", 0, 1, ETR_INPUTS, &channel)) {
        etr->pinned_value[channel - 1] = sim_arg_number(args, "value", NAN);
        etr->pinned[channel - 1] = !isnan(etr->pinned_value[channel - 1]);
    }
}

static bool control(SimMeter *meter, const char *op, const cJSON *args, cJSON *reply)
{
    static const char *const levels[] = {"locked", "unlocked"};
    Etr *etr = sim_state(meter);

    etr_refresh_identity(meter);
    if (strcmp(op, "seal") == 0) {
        seal(meter, args);
    } else if (strcmp(op, "pin") == 0) {
        pin_value(meter, args);
    } else if (strcmp(op, "level") == 0) {
        const int level =
            choice_of(meter, "level", sim_arg_text(args, "level", ""), levels, COUNT_OF(levels));
        if (level >= 0)
            etr->open_until_ms = level ? INT64_MAX : 0;
    } else if (strcmp(op, "inspect") == 0) {
        cJSON_AddBoolToObject(reply, "unlocked", is_unlocked(meter));
        cJSON_AddNumberToObject(reply, "wrong_passwords", etr->wrong_passwords);
        cJSON_AddNumberToObject(reply, "refused_writes", etr->refused_writes);
        cJSON_AddNumberToObject(reply, "discarded_frames", etr->discarded_frames);
    } else {
        return false;
    }
    return true;
}

const SimMeterType sim_etr02m = {
    .name = "etr02m",
    .summary = "ETR-02M heating controller",
    .options =
        "password=DIGITS|none clock_protected=0|1 monitoring=0|1 sensors=MASK archive_minutes=10|1|5|30|60 "
        "empty=BYTE type_digits=N unlock_ms=N reset_ms=N sunday=0|1|6|7 read_command=N no_single_writes=1 "
        "plain_checksum=1",
    .baud = 9600,
    .state_size = sizeof(Etr),
    .init = init,
    .receive = receive,
    .control = control,
};
