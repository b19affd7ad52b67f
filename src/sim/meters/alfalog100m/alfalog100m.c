/* An Alfalog 100M recorder: its Modbus functions, options and control operations. */
#include "alfalog100m.h"

enum {
    SERIAL = 0x02,
    LINK = 0x04,
    CLOCK = 0x06,
    CLOCK_WORDS = 3,
    HIDDEN_PASSWORD = 0x1CF,
    CALIBRATION = 0x2A4
};
enum { READ_MAX = 125, WRITE_MAX = 123 };

/* Exception codes are bit masks: bit 0 for any error, bit 7 for one in the exchange with the master. */
#define EXCHANGE_ERROR 0x81

static const char *const levels[] = {"work", "calibration"};
static const uint8_t clock_order[DATE_SIZE] = {DATE_DAY,  DATE_MONTH,  DATE_YEAR,
                                               DATE_HOUR, DATE_MINUTE, DATE_SECOND};

static void init(SimMeter *meter)
{
    static const char *const sizes[] = {"6", "3"};
    static const char *const orders[] = {"BADC", "DCBA"};
    static const char *const gaps[] = {"zero", "refuse"};
    static const uint32_t speeds[] = {9600, 19200, 38400, 57600, 115200};
    Alfalog *alfalog = sim_state(meter);

    alfalog->channels = option_choice(meter, "channels", sizes, COUNT_OF(sizes)) ? 3 : 6;
    alfalog->little_endian_floats = option_choice(meter, "float_order", orders, COUNT_OF(orders));
    alfalog->refuse_gaps = option_choice(meter, "gaps", gaps, COUNT_OF(gaps));
    alfalog->jumper = option_choice(meter, "level", levels, COUNT_OF(levels));
    alfalog->lo_first = sim_option_int(meter, "lo_first", 0, 0, 1);
    alfalog->bcd_clock = sim_option_int(meter, "bcd_clock", 0, 0, 1);
    alfalog->first_year = (unsigned)sim_option_int(meter, "first_year", 2000, 1900, 2000);
    alfalog->area_shift = (unsigned)sim_option_int(meter, "area_shift", 0, 0, 8);
    alfalog_default_memory(alfalog, (unsigned)sim_option_int(meter, "off", 0, 0, ALFALOG_CHANNELS));
    for (size_t i = 0; i < COUNT_OF(speeds); i++)
        if (speeds[i] == sim_baud(meter))
            alfalog->memory[2 * LINK + 1] = (uint8_t)i;
    for (unsigned i = 0; i < ALFALOG_REGISTERS; i++)
        alfalog->read_only[i] = i < LINK || i - HIDDEN_PASSWORD < 2 || !alfalog_is_documented(i);
    alfalog->powered = true;
    alfalog->flags[1] = 1;
    sim_expose_bytes(meter, "memory", alfalog->memory, sizeof alfalog->memory);
    sim_expose_bytes(meter, "statuses", alfalog->statuses, sizeof alfalog->statuses);
    sim_expose_bytes(meter, "flags", alfalog->flags, sizeof alfalog->flags);
}

static void refresh(SimMeter *meter)
{
    Alfalog *alfalog = sim_state(meter);
    uint8_t now[DATE_SIZE];

    put_le16(&alfalog->memory[2 * SERIAL], sim_serial(meter));
    alfalog->memory[2 * LINK] = sim_address(meter);
    date_split(sim_wall(meter), now);
    for (unsigned i = 0; i < DATE_SIZE; i++)
        alfalog->memory[2 * CLOCK + i] = now[clock_order[i]];
    alfalog_measure(meter);
}

static size_t read_bits(const uint8_t *bits, size_t total, const uint8_t *request, uint8_t *reply)
{
    const size_t first = sim_be16(&request[1]), count = sim_be16(&request[3]);

    if (count == 0 || first + count > total)
        return 0;
    reply[1] = (uint8_t)((count + 7) / 8);
    memset(&reply[2], 0, reply[1]);
    for (size_t i = 0; i < count; i++)
        reply[2 + i / 8] |= (uint8_t)((bits[first + i] ? 1U : 0U) << i % 8);
    return 2U + reply[1];
}

static size_t read_words(const uint8_t *bytes, size_t total, const uint8_t *request, uint8_t *reply)
{
    const size_t first = sim_be16(&request[1]), count = sim_be16(&request[3]);

    if (count == 0 || count > READ_MAX || first + count > total)
        return 0;
    reply[1] = (uint8_t)(2 * count);
    memcpy(&reply[2], &bytes[2 * first], 2 * count);
    return 2 + 2 * count;
}

static size_t read_settings(const Alfalog *alfalog, const uint8_t *request, uint8_t *reply)
{
    const unsigned first = sim_be16(&request[1]), count = sim_be16(&request[3]);

    for (unsigned i = 0; alfalog->refuse_gaps && i < count; i++)
        if (!alfalog_is_documented(first + i))
            return 0;
    return read_words(alfalog->memory, ALFALOG_REGISTERS, request, reply);
}

static size_t read_values(SimMeter *meter, const uint8_t *request, uint8_t *reply)
{
    const Alfalog *alfalog = sim_state(meter);
    uint8_t bytes[4 * ALFALOG_VALUES];

    for (unsigned i = 0; i < ALFALOG_VALUES; i++)
        alfalog_put_float(alfalog, &bytes[4 * i], sim_fault_nan(meter) ? NAN : alfalog->values[i]);
    return read_words(bytes, sizeof bytes / 2, request, reply);
}

static size_t write_flags(Alfalog *alfalog, const uint8_t *request, size_t length, uint8_t *reply)
{
    const size_t first = sim_be16(&request[1]), count = sim_be16(&request[3]);

    if (count == 0 || first + count > sizeof alfalog->flags || length != 7)
        return 0;
    for (size_t i = 0; i < count; i++)
        alfalog->flags[first + i] = request[6] >> i & 1;
    memcpy(reply, request, 5);
    return 5;
}

static void apply_clock(SimMeter *meter)
{
    const Alfalog *alfalog = sim_state(meter);
    uint8_t date[DATE_SIZE];
    int64_t wall;

    for (unsigned i = 0; i < DATE_SIZE; i++)
        date[clock_order[i]] = alfalog->memory[2 * CLOCK + i];
    if (date_join(date, &wall))
        sim_set_wall(meter, wall);
}

static bool an_area_has_no_copy(const Alfalog *alfalog)
{
    for (const AlfalogArea *area = alfalog_areas; area < alfalog_areas + ALFALOG_AREAS; area++)
        if (!alfalog_copy_whole(alfalog, area->main, area->words) &&
            !alfalog_copy_whole(alfalog, area->backup, area->words))
            return true;
    return false;
}

static size_t write_settings(SimMeter *meter, const uint8_t *request, size_t length, uint8_t *reply)
{
    Alfalog *alfalog = sim_state(meter);
    const unsigned first = sim_be16(&request[1]), count = sim_be16(&request[3]);
    bool ignored = false;

    if (count == 0 || count > WRITE_MAX || first + count > ALFALOG_REGISTERS || length != 6 + 2 * count)
        return 0;
    for (unsigned address = first; address < first + count; address++) {
        if (alfalog->read_only[address] || (address >= CALIBRATION && !alfalog->jumper))
            ignored = true;
        else
            memcpy(&alfalog->memory[2 * address], &request[6 + 2 * (address - first)], 2);
    }
    if (first < CLOCK + CLOCK_WORDS && first + count > CLOCK && !alfalog->read_only[CLOCK])
        apply_clock(meter);
    if (alfalog->memory[2 * LINK] != sim_address(meter) && alfalog->memory[2 * LINK] <= 127)
        sim_set_address(meter, alfalog->memory[2 * LINK]);
    alfalog->ignored_writes += ignored;
    alfalog->writes_leaving_no_copy += an_area_has_no_copy(alfalog);
    if (alfalog->writes_until_cut > 0 && --alfalog->writes_until_cut == 0) {
        alfalog->powered = false;
        sim_log(meter, "power cut");
    }
    memcpy(reply, request, 5);
    return 5;
}

/* Returns 0 for a request that cannot be served. */
static size_t serve(SimMeter *meter, const uint8_t *request, size_t length, uint8_t *reply)
{
    Alfalog *alfalog = sim_state(meter);

    switch (length < 5 ? 0 : request[0]) {
    case 0x01:
        return read_bits(alfalog->flags, sizeof alfalog->flags, request, reply);
    case 0x02:
        return read_bits(alfalog->statuses, sizeof alfalog->statuses, request, reply);
    case 0x03:
        return read_settings(alfalog, request, reply);
    case 0x04:
        return read_values(meter, request, reply);
    case 0x0F:
        return write_flags(alfalog, request, length, reply);
    case 0x10:
        return write_settings(meter, request, length, reply);
    default:
        return 0;
    }
}

static size_t modbus(SimMeter *meter, const uint8_t *request, size_t length, uint8_t reply[SIM_PDU_MAX])
{
    const Alfalog *alfalog = sim_state(meter);
    uint8_t own[SIM_PDU_MAX] = {0};

    if (!alfalog->powered)
        return 0;
    refresh(meter);
    memcpy(own, request, length);
    alfalog_request_from_wire(alfalog, own, length);
    reply[0] = request[0];
    const size_t reply_length = serve(meter, own, length, reply);
    if (!alfalog->powered)
        return 0;
    if (reply_length && request[0] == 0x03)
        alfalog_reply_to_wire(alfalog, sim_be16(&own[1]), reply);
    if (reply_length && request[0] == 0x10)
        memcpy(reply, request, 5);
    return reply_length ? reply_length : sim_exception(request, EXCHANGE_ERROR, reply);
}

static void report(const Alfalog *alfalog, cJSON *reply)
{
    for (const AlfalogArea *area = alfalog_areas; area < alfalog_areas + ALFALOG_AREAS; area++) {
        cJSON *copies = cJSON_AddObjectToObject(reply, area->name);
        cJSON_AddBoolToObject(copies, "main", alfalog_copy_whole(alfalog, area->main, area->words));
        cJSON_AddBoolToObject(copies, "backup", alfalog_copy_whole(alfalog, area->backup, area->words));
        cJSON_AddBoolToObject(copies, "same",
                              memcmp(&alfalog->memory[2 * area->main], &alfalog->memory[2 * area->backup],
                                     2U * area->words) == 0);
    }
    cJSON_AddBoolToObject(reply, "powered", alfalog->powered);
    cJSON_AddNumberToObject(reply, "ignored_writes", alfalog->ignored_writes);
    cJSON_AddNumberToObject(reply, "writes_leaving_no_copy", alfalog->writes_leaving_no_copy);
}

static void edit_by_hand(SimMeter *meter, const cJSON *args)
{
    Alfalog *alfalog = sim_state(meter);
    int32_t address, value;

    if (!whole_arg(meter, args, "register", -1, 0, ALFALOG_REGISTERS - 1, &address) ||
        !whole_arg(meter, args, "value", INT32_MIN, INT16_MIN, UINT16_MAX, &value))
        return;
    put_le16(&alfalog->memory[2 * address], (uint32_t)value);
    for (const AlfalogArea *area = alfalog_areas; area < alfalog_areas + ALFALOG_AREAS; area++)
        if (address >= area->main && address < area->main + area->words)
            alfalog_save_area(alfalog, area);
    alfalog->flags[1] = 1;
}

static void pin_value(SimMeter *meter, const cJSON *args)
{
    Alfalog *alfalog = sim_state(meter);
    int32_t channel;

    if (whole_arg(meter, args, "channel", 0, 1, ALFALOG_VALUES, &channel)) {
        alfalog->values[channel - 1] = sim_arg_number(args, "value", NAN);
        alfalog->pinned[channel - 1] = !isnan(alfalog->values[channel - 1]);
        alfalog_measure(meter);
    }
}

static void protect(SimMeter *meter, const cJSON *args)
{
    Alfalog *alfalog = sim_state(meter);
    int32_t first, count;

    if (whole_arg(meter, args, "register", -1, 0, ALFALOG_REGISTERS - 1, &first) &&
        whole_arg(meter, args, "count", 1, 1, ALFALOG_REGISTERS - first, &count))
        for (int32_t i = 0; i < count; i++)
            alfalog->read_only[first + i] = sim_arg_flag(args, "on", true);
}

static bool control(SimMeter *meter, const char *op, const cJSON *args, cJSON *reply)
{
    Alfalog *alfalog = sim_state(meter);

    refresh(meter);
    if (strcmp(op, "power_cycle") == 0) {
        alfalog->powered = true;
        alfalog->writes_until_cut = 0;
        alfalog->flags[0] = 0;
        alfalog->flags[1] = 1;
        report(alfalog, reply);
    } else if (strcmp(op, "inspect") == 0) {
        report(alfalog, reply);
    } else if (strcmp(op, "cut_after") == 0) {
        whole_arg(meter, args, "writes", 1, 0, INT32_MAX, &alfalog->writes_until_cut);
    } else if (strcmp(op, "keypad") == 0) {
        edit_by_hand(meter, args);
    } else if (strcmp(op, "pin") == 0) {
        pin_value(meter, args);
    } else if (strcmp(op, "read_only") == 0) {
        protect(meter, args);
    } else if (strcmp(op, "level") == 0) {
        const int level =
            choice_of(meter, "level", sim_arg_text(args, "level", ""), levels, COUNT_OF(levels));
        alfalog->jumper = level < 0 ? alfalog->jumper : level == 1;
    } else {
        return false;
    }
    return true;
}

const SimMeterType sim_alfalog100m = {
    .name = "alfalog100m",
    .summary = "Alfalog 100M recorder",
    .options = "channels=6|3 float_order=BADC|DCBA off=CHANNEL gaps=zero|refuse level=work|calibration "
               "lo_first=1 bcd_clock=1 first_year=N area_shift=N",
    .baud = 9600,
    .parity = true,
    .state_size = sizeof(Alfalog),
    .init = init,
    .modbus = modbus,
    .control = control,
};
