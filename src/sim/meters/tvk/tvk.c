/* A TVK-01/02 heat calculator: its Modbus functions, options and control operations. */
#include "tvk.h"

enum { READ_MAX = 125, WRITE_MAX = 123, ENTRY_ERASE = 2, STARTED_WALL = 1577872800 };

static const char *const modes[] = {"work", "verification", "setup", "calibration"};

static void set_text(uint16_t *words, const char *text)
{
    for (size_t i = 0; text[i]; i++)
        words[i / 2] |= (uint16_t)((uint8_t)text[i] << (i % 2 ? 0 : 8));
}

static TvkWays read_ways(SimMeter *meter)
{
    static const char *const crcs[] = {"low_first", "high_first", "other"};
    static const char *const sums[] = {"amounts", "totals"};
    return (TvkWays){.crc = (TvkCrc)option_choice(meter, "crc", crcs, COUNT_OF(crcs)),
                     .byte_pointers = sim_option_int(meter, "byte_pointers", 0, 0, 1),
                     .stamps_end = sim_option_int(meter, "stamps_end", 0, 0, 1),
                     .keeps_totals = option_choice(meter, "sums", sums, COUNT_OF(sums)) == 1,
                     .totals_are_amounts = sim_option_int(meter, "totals_are_amounts", 0, 0, 1),
                     .password_low_first = sim_option_int(meter, "password_low_first", 0, 0, 1),
                     .type_8_is_integer = sim_option_int(meter, "type_8_is_integer", 0, 0, 1),
                     .day_hour = (uint8_t)sim_option_int(meter, "day_hour", 0, 0, 255),
                     .most_pages = (uint8_t)sim_option_int(meter, "most_pages", 255, 1, 255)};
}

static void init(SimMeter *meter)
{
    static const char *const units[] = {"gcal", "gj"};
    static const char *const sources[] = {"contract", "remote"};
    static const uint32_t speeds[] = {1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200};
    Tvk *tvk = sim_state(meter);
    const char *password = sim_option(meter, "password", "");

    tvk_default_settings(tvk);
    tvk->ways = read_ways(meter);
    tvk->mode = (TvkMode)option_choice(meter, "level", modes, COUNT_OF(modes));
    tvk->variant = (uint8_t)sim_option_int(meter, "variant", 1, 1, 2);
    tvk->high_byte = (uint8_t)sim_option_int(meter, "high_byte", 0, 0, 255);
    tvk->started_wall = STARTED_WALL;
    tvk->holding[TVK_ENERGY_UNIT] = (uint16_t)option_choice(meter, "energy_unit", units, COUNT_OF(units));
    tvk->holding[TVK_COLD_WATER_SOURCE] =
        (uint16_t)option_choice(meter, "cold_water", sources, COUNT_OF(sources));
    tvk->holding[TVK_BILLING_DAY] = (uint16_t)sim_option_int(meter, "billing_day", 1, 1, 28);
    tvk->holding[TVK_SUMMER_TIME] = sim_zone_has_summer_time();
    tvk->holding[TVK_PASSWORD_ENABLED] = password[0] != '\0';
    if (strlen(password) > 2 * TVK_PASSWORD_WORDS)
        sim_refuse(meter, "password must have at most 8 characters");
    else
        set_text(&tvk->holding[TVK_PASSWORD], password);
    uint16_t *words = &tvk->holding[TVK_PASSWORD];
    for (size_t i = 0; tvk->ways.password_low_first && i < TVK_PASSWORD_WORDS; i++)
        words[i] = (uint16_t)(words[i] << 8 | words[i] >> 8);
    for (size_t i = 0; i < COUNT_OF(speeds); i++)
        if (speeds[i] == sim_baud(meter))
            tvk->holding[TVK_PORT_SPEED] = (uint16_t)i;
    set_text(&tvk->holding[0x178], "\xC8\xD2\xCF-1"); /* "ИТП-1" in CP1251 */
    set_text(&tvk->holding[0x196], "internet");
    set_text(&tvk->holding[0x1A1], "*99#");
    set_text(&tvk->holding[0x1A6], "gprs-login");
    set_text(&tvk->holding[0x1AC], "gprs-secret");

    tvk_init_plant(meter);
    tvk_add_rings(meter);
    sim_expose_registers(meter, "input", 0, tvk->input, TVK_INPUTS);
    sim_expose_registers(meter, "holding", 0, tvk->holding, TVK_HOLDINGS);
}

static void erase_when_due(SimMeter *meter)
{
    static const TvkEntry entry = {.index = ENTRY_ERASE, .type = TVK_NONE};
    Tvk *tvk = sim_state(meter);

    if (!tvk->erase_at || sim_instant(meter) < tvk->erase_at)
        return;
    for (unsigned i = 0; i < TVK_SETTINGS_LOG; i++)
        sim_ring_erase(tvk->rings[i]);
    sim_ring_append(tvk->rings[TVK_SETTINGS_LOG], &entry);
    tvk->erased_at = sim_instant(meter);
    tvk->started_wall = sim_wall(meter);
    tvk->erase_at = 0;
    tvk->holding[TVK_ERASE] = 0;
    sim_log(meter, "archives erased and totals reset");
}

static void identify(const Tvk *tvk, uint8_t identity[TVK_IDENTITY_SIZE])
{
    static const uint8_t first_variant[TVK_IDENTITY_SIZE] = {'T', 'V', 'K', '-', '0', '1', 0, 1, 1, 4};
    memcpy(identity, first_variant, TVK_IDENTITY_SIZE);
    identity[5] = (uint8_t)('0' + tvk->variant);
}

static size_t read_registers(SimMeter *meter, const uint8_t *request, uint8_t *reply)
{
    Tvk *tvk = sim_state(meter);
    const bool input = request[0] == 0x04;
    const uint16_t first = sim_be16(&request[1]), count = sim_be16(&request[3]);

    if (count == 0 || count > READ_MAX)
        return sim_exception(request, TVK_BAD_VALUE, reply);
    if (first + count > (input ? TVK_INPUTS : TVK_HOLDINGS))
        return sim_exception(request, TVK_BAD_REGISTER, reply);
    tvk_refresh_holdings(meter);
    if (input)
        tvk_refresh_inputs(meter);
    if (input && tvk_covers_total(first, count) && sim_take_zero_total(meter))
        tvk_zero_totals(tvk);
    reply[0] = request[0];
    reply[1] = (uint8_t)(2 * count);
    for (unsigned i = 0; i < count; i++)
        put_be16(&reply[2 + 2 * i], (input ? tvk_input_word : tvk_holding_word)(tvk, (uint16_t)(first + i)));
    return 2 + 2U * count;
}

static size_t write_registers(SimMeter *meter, const uint8_t *request, size_t length, uint8_t *reply)
{
    const bool single = request[0] == 0x06;
    const uint16_t count = single ? 1 : sim_be16(&request[3]);

    if (!single && (count == 0 || count > WRITE_MAX || length != 6 + 2U * count || request[5] != 2 * count))
        return sim_exception(request, TVK_BAD_VALUE, reply);
    const uint8_t error = tvk_write(meter, sim_be16(&request[1]), count, &request[single ? 3 : 6]);
    if (error)
        return sim_exception(request, error, reply);
    memcpy(reply, request, 5);
    return 5;
}

static size_t request_length(const uint8_t *request, size_t have)
{
    (void)have;
    if (request[0] == 0x41)
        return 6;
    return request[0] == 0x42 ? 5 : 0;
}

static size_t modbus(SimMeter *meter, const uint8_t *request, size_t length, uint8_t reply[SIM_PDU_MAX])
{
    Tvk *tvk = sim_state(meter);

    erase_when_due(meter);
    if (tvk->busy_requests > 0) {
        tvk->busy_requests--;
        return sim_exception(request, tvk->busy_code, reply);
    }
    switch (request[0]) {
    case 0x03:
    case 0x04:
        return length == 5 ? read_registers(meter, request, reply) : 0;
    case 0x06:
    case 0x10:
        return length >= 5 ? write_registers(meter, request, length, reply) : 0;
    case 0x11:
        reply[0] = request[0];
        reply[1] = TVK_IDENTITY_SIZE;
        identify(tvk, &reply[2]);
        return 2 + TVK_IDENTITY_SIZE;
    case 0x41:
        return length == 6 ? tvk_read_pages(meter, request, reply) : 0;
    case 0x42:
        return length == 5 ? tvk_find_page(meter, request, reply) : 0;
    default:
        return sim_exception(request, TVK_BAD_FUNCTION, reply);
    }
}

static void set_mode(SimMeter *meter, const cJSON *args)
{
    Tvk *tvk = sim_state(meter);
    const int mode = choice_of(meter, "level", sim_arg_text(args, "level", ""), modes, COUNT_OF(modes));

    if (mode >= 0) {
        tvk->mode = (TvkMode)mode;
        tvk->open_until_ms = 0;
    }
}

static void set_busy(SimMeter *meter, const cJSON *args)
{
    Tvk *tvk = sim_state(meter);
    int32_t code;

    if (whole_arg(meter, args, "code", TVK_BUSY, 0, TVK_CLOSED, &code) &&
        whole_arg(meter, args, "requests", 1, 0, INT32_MAX, &tvk->busy_requests))
        tvk->busy_code = (uint8_t)code;
}

/* A sensor's status, the fault bit of its channel and the fault journal change together. */
static void set_sensor(SimMeter *meter, const cJSON *args)
{
    static const char *const kinds[] = {"flow", "temperature", "pressure"};
    static const struct {
        uint16_t status;
        int32_t channels;
    } sensors[] = {{TVK_IN_FLOW_STATUS, TVK_VOLUMES},
                   {TVK_IN_TEMPERATURE_STATUS, TVK_TEMPERATURES},
                   {TVK_IN_PRESSURE_STATUS, TVK_PRESSURES}};
    Tvk *tvk = sim_state(meter);
    const int kind = choice_of(meter, "kind", sim_arg_text(args, "kind", ""), kinds, COUNT_OF(kinds));
    int32_t channel, status;

    if (kind < 0 || !whole_arg(meter, args, "channel", 0, 1, sensors[kind].channels, &channel) ||
        !whole_arg(meter, args, "status", -1, 0, 5, &status))
        return;
    uint16_t *faults = &tvk->input[TVK_IN_CHANNEL_FAULTS + channel - 1];
    const bool failed = status != 0 && status != 4; /* 4: switched off */
    const uint32_t bit = tvk_fault_bit((TvkSensor)kind);
    const TvkEntry entry = {(uint16_t)(channel - 1), TVK_U8, *faults,
                            failed ? *faults | bit : *faults & ~bit};

    tvk->input[sensors[kind].status + channel - 1] = (uint16_t)status;
    *faults = (uint16_t)entry.after;
    outages_set(&tvk->outages[kind][channel - 1], meter, failed);
    if (entry.before != entry.after)
        sim_ring_append(tvk->rings[TVK_FAULT_LOG], &entry);
}

static bool control(SimMeter *meter, const char *op, const cJSON *args, cJSON *reply)
{
    Tvk *tvk = sim_state(meter);

    erase_when_due(meter);
    if (strcmp(op, "level") == 0) {
        set_mode(meter, args);
    } else if (strcmp(op, "busy") == 0) {
        set_busy(meter, args);
    } else if (strcmp(op, "sensor") == 0) {
        set_sensor(meter, args);
    } else if (strcmp(op, "usb_file") == 0) {
        uint8_t identity[TVK_IDENTITY_SIZE];
        identify(tvk, identity);
        tvk_write_usb_file(meter, identity, args, reply);
    } else if (strcmp(op, "inspect") == 0) {
        cJSON_AddStringToObject(reply, "level", modes[tvk->mode]);
        cJSON_AddBoolToObject(reply, "unlocked", sim_line_ms(meter) < tvk->open_until_ms);
        cJSON_AddNumberToObject(reply, "wrong_passwords", tvk->wrong_passwords);
        cJSON_AddNumberToObject(reply, "refused_writes", tvk->closed_writes);
        cJSON_AddBoolToObject(reply, "erase_pending", tvk->erase_at != 0);
    } else {
        /* "peek" should see what a read would. */
        tvk_refresh_holdings(meter);
        tvk_refresh_inputs(meter);
        return false;
    }
    return true;
}

const SimMeterType sim_tvk = {
    .name = "tvk",
    .summary = "TVK-01/02 heat calculator",
    .options = "level=work|verification|setup|calibration password=TEXT energy_unit=gcal|gj "
               "cold_water=contract|remote billing_day=N variant=1|2 high_byte=N "
               "crc=low_first|high_first|other day_hour=N most_pages=N byte_pointers=1 stamps_end=1 "
               "sums=amounts|totals totals_are_amounts=1 password_low_first=1 type_8_is_integer=1",
    .baud = 9600,
    .state_size = sizeof(Tvk),
    .init = init,
    .modbus = modbus,
    .request_length = request_length,
    .answers_address_zero = true,
    .control = control,
};
