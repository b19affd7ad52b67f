/* TVK-01 and TVK-02: Modbus with big-endian registers, and writes gated by a mode or a password.
 * Function 0x11 gives "TVK-01" or "TVK-02", the modification (2) and the firmware version (2). */
#include "tvk.h"

#include "../modbus/modbus_rules.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/text.h"

#include <stdio.h>
#include <string.h>

enum tvk_mode { TVK_WORK, TVK_VERIFICATION, TVK_SETUP, TVK_CALIBRATION };
enum { EXCEPTION_BAD_VALUE = 3, EXCEPTION_ACCESS_CLOSED = 7 };
enum { MNEMONIC_SIZE = 6 };
/* The first port's address, and how many registers after it the second port's lies. */
enum { ADDRESS_REGISTER = 0x016D, PORT_REGISTERS = 4 };

bool tvk_parse_id(const uint8_t *data, size_t size, struct identity *identity)
{
    if (size < TVK_ID_SIZE ||
        (memcmp(data, "TVK-01", MNEMONIC_SIZE) != 0 && memcmp(data, "TVK-02", MNEMONIC_SIZE) != 0))
        return false;
    snprintf(identity->firmware, sizeof identity->firmware, "%u.%u (%.6s, modification %u)", data[8], data[9],
             (const char *)data, (unsigned)(data[6] << 8 | data[7]));
    return true;
}

static enum status identify(struct meter *meter, struct identity *identity, struct error *error)
{
    struct modbus_call call;
    const enum status status = modbus_meter_report_id(meter, &call, error);
    if (status != STATUS_OK)
        return status;
    if (!tvk_parse_id(call.reply + 2, call.reply_size - 2, identity))
        return modbus_meter_foreign_name(meter, call.reply + 2, call.reply_size - 2, error);
    return modbus_meter_read_serial(meter, identity, error);
}

/* The model file gives heat in GJ, which a copy of it may spell ГДж. That spelling stays while it is true. */
static bool is_to_rename(const char *text, const char *symbol, const char *wanted)
{
    return unit_find(text) == unit_find(symbol) && !(wanted && strcmp(wanted, symbol) == 0);
}

static void rename_units(struct point_list *points, const char *energy, const char *power)
{
    for (size_t i = 0; i < points->count; i++) {
        struct point *point = &points->items[i];
        if (is_to_rename(point->unit, SYMBOL_GJ, energy))
            point->unit = energy;
        else if (is_to_rename(point->unit, SYMBOL_GJ "/h", power))
            point->unit = power;
    }
}

enum status tvk_use_energy_unit(struct meter *meter, const char *unit, struct error *error)
{
    const char *present = meter->model->energy_unit;
    if (present && unit ? strcmp(present, unit) == 0 : present == unit)
        return STATUS_OK;
    struct model *copy = model_copy(meter->base);
    copy->energy_unit = unit ? arena_string(&copy->arena, unit) : NULL;
    const char *power = unit ? arena_format(&copy->arena, "%s/h", unit) : NULL;
    rename_units(&copy->points, copy->energy_unit, power);
    for (size_t i = 0; i < copy->archive_count; i++)
        rename_units(&copy->archives[i].fields, copy->energy_unit, power);
    return meter_adopt(meter, copy, error);
}

static enum status adapt(struct meter *meter, struct error *error)
{
    int64_t code = 0;
    if (!meter_code(meter, "energy_unit", &code)) {
        /* Once a sweep has met a refusal, it alone asks again. */
        const enum status status =
            meter->has_refused ? STATUS_REFUSED : modbus_meter_read_code(meter, "energy_unit", &code, error);
        if (status == STATUS_REFUSED || status == STATUS_NO_ADDRESS)
            return tvk_use_energy_unit(meter, NULL, error);
        if (status != STATUS_OK)
            return error_prefix(error, "the meter's energy unit cannot be read: ");
    }
    if (code > 1)
        return error_set(error, STATUS_BAD_REPLY,
                         "the meter's energy unit (Ед.изм.Q) is neither Gcal nor GJ, so its totals cannot be "
                         "named; check that setting, and \"energy_unit\" in the model file");
    return tvk_use_energy_unit(meter, code == 0 ? SYMBOL_GCAL : SYMBOL_GJ, error);
}

static bool can_decode(const struct meter *meter, const struct point *point)
{
    const char *unit = meter->base->points.items[point - meter->model->points.items].unit;
    int64_t code = 0;
    return !unit || strncmp(unit, SYMBOL_GJ, strlen(SYMBOL_GJ)) != 0 ||
           (meter->model->energy_unit && meter_code(meter, "energy_unit", &code));
}

/* A record goes out only once, so it waits in the meter until its energies can be named. */
static enum status locate(struct meter *meter, const struct archive *archive, struct ring_position *position,
                          struct error *error)
{
    if (!meter->model->energy_unit)
        return error_set(error, STATUS_BUSY,
                         "the meter refuses to give its energy unit (Ед.изм.Q), without which its records "
                         "cannot be decoded; check \"energy_unit\" in the model file");
    return tvk_locate(meter, archive, position, error);
}

/* For a copy of the model file that does not state its clock. */
static void add_clock(struct model *model)
{
    struct clock_rule *rule = arena_zeroed(&model->arena, 1, sizeof *rule);
    rule->read.table = TABLE_HOLDING;
    for (unsigned kind = PART_YEAR; kind <= PART_SECOND; kind++, rule->read.size += 2)
        rule->read.parts[rule->read.count++] =
            (struct time_part){.kind = (enum time_part_kind)kind, .size = 2};
    rule->write = rule->read;
    model->clock = rule;
}

static bool prepare(struct model *model, struct error *error)
{
    model->write_function = MODBUS_WRITE_REGISTERS;
    if (!model->clock)
        add_clock(model);
    static const char *const types[] = {"f32", "s32", NULL};
    static const struct switch_rule rules[] = {
        {.key = "journal_type_8", .type = SWITCH_CHOICE, .choices = types}};
    return switches_check(model, rules, COUNT_OF(rules), error);
}

static const char *mode_name(int64_t mode)
{
    static const char *const names[] = {"Work (Работа)", "Verification (Поверка)", "Setup (Настройка)",
                                        "Calibration (Калибровка)"};
    return mode >= TVK_WORK && mode <= TVK_CALIBRATION ? names[mode] : "an unknown";
}

static bool mode_allows(int64_t mode, int64_t needed)
{
    return mode >= needed && mode <= TVK_CALIBRATION;
}

static enum status refuse_password(struct meter *meter, struct error *error)
{
    meter->password_refused = true;
    return error_set(
        error, STATUS_LOCKED,
        "the meter stays locked after its password, which is not sent again; correct the device's "
        "password and reload, or put the meter into Setup (Настройка) mode on site");
}

static enum status enter_password(struct meter *meter, struct error *error)
{
    const struct point *entry = modbus_meter_point(meter, "password_entry", error);
    if (!entry)
        return STATUS_FAILED;
    uint8_t units[POINT_MAX_SIZE + 2] = {0};
    size_t size = 0;
    if (!text_to_cp1251(meter->options->password, units, entry->size, &size))
        return error_set(error, STATUS_LOCKED,
                         "a TVK's password is up to %u letters and digits; correct the device's password",
                         entry->size);
    for (size_t i = 0; (entry->order == ORDER_BADC || entry->order == ORDER_DCBA) && i < size; i += 2) {
        const uint8_t first = units[i];
        units[i] = units[i + 1];
        units[i + 1] = first;
    }
    const enum status status = modbus_meter_write(meter, entry, units, error);
    const int exception = status == STATUS_REFUSED ? modbus_last_exception(&meter->peer) : -1;
    if (exception == EXCEPTION_ACCESS_CLOSED || exception == EXCEPTION_BAD_VALUE)
        return refuse_password(meter, error);
    return status;
}

static enum status unlock(struct meter *meter, const struct point *point, struct error *error)
{
    struct tvk_state *state = meter->state;
    state->password_in_doubt = false;
    if (point && meter->has_refused && !can_decode(meter, point))
        return error_set(
            error, STATUS_FAILED,
            "the meter refuses to give its energy unit (Ед.изм.Q), which %s is in; try again later",
            point->name);
    const int64_t needed = point ? point->meter_level : TVK_SETUP;
    if (needed == TVK_WORK)
        return STATUS_OK;
    int64_t mode = TVK_WORK;
    enum status status = modbus_meter_read_code(meter, "access_mode", &mode, error);
    if (status != STATUS_OK || mode_allows(mode, needed))
        return status;

    const bool password_helps = needed <= TVK_SETUP;
    if (!password_helps || !meter->options->password)
        return error_set(error, STATUS_LOCKED,
                         "the meter is in %s mode and %s needs %s; switch the mode on site%s",
                         mode_name(mode), point ? point->name : "the clock", mode_name(needed),
                         password_helps ? ", or give the device the meter's password" : "");
    if (meter->password_refused)
        return refuse_password(meter, error);
    status = enter_password(meter, error);
    if (status == STATUS_OK)
        status = modbus_meter_read_code(meter, "access_mode", &mode, error);
    state->password_in_doubt = !mode_allows(mode, needed);
    return status;
}

static enum status judge_write(struct meter *meter, enum status status, struct error *error)
{
    const struct tvk_state *state = meter->state;
    if (status != STATUS_REFUSED || modbus_last_exception(&meter->peer) != EXCEPTION_ACCESS_CLOSED)
        return status;
    if (state->password_in_doubt)
        return refuse_password(meter, error);
    return error_set(error, STATUS_LOCKED,
                     "the meter has closed access to this register; on site, check its mode and that "
                     "\"Блокировка всех настроек\" is off");
}

static enum status write_point(struct meter *meter, const struct point *point, const uint8_t *units,
                               struct error *error)
{
    return judge_write(meter, modbus_meter_write(meter, point, units, error), error);
}

static enum status write_clock(struct meter *meter, struct error *error)
{
    return judge_write(meter, modbus_write_clock(meter, error), error);
}

static const struct table tables[] = {MODBUS_TABLE_LIST};

/* A TVK answers address 0, and holds the address of each of its two ports. */
static enum status discover(const struct bus_search *search, struct error *error)
{
    struct peer peer = {.line = search->line,
                        .settings = search->settings,
                        .protocol = &modbus_wire,
                        .state = &(struct modbus_state){.opens = 0},
                        .timeout_ms = search->timeout_ms};
    uint8_t request[] = {MODBUS_READ_HOLDING, 0, 0, 0, PORT_REGISTERS + 1};
    bytes_put_be16(request + 1, ADDRESS_REGISTER);
    struct modbus_call call = {
        .request = request, .request_size = sizeof request, .expected_size = 2 + 2 * (PORT_REGISTERS + 1)};
    const enum status status = modbus_call(&peer, &call, error);
    const uint8_t addresses[] = {call.responder, call.reply[3], call.reply[3 + 2 * PORT_REGISTERS]};
    for (size_t i = 0; status == STATUS_OK && i < COUNT_OF(addresses); i++) {
        if (addresses[i] != 0 && !search->suspect(search->context, (struct address){.number = addresses[i]}))
            break;
    }
    return status;
}

static const struct scan_traits scan_traits = {.rates = {9600, 19200, 115200, 38400, 57600, 4800, 2400, 1200},
                                               .common_rates = 2,
                                               .wait_ms = 60,
                                               .discover = discover};

const struct driver tvk_driver = {
    .protocol = {.name = "tvk",
                 .tables = tables,
                 .table_count = COUNT_OF(tables),
                 .reads_archives = true,
                 .takes_clock = true},
    MODBUS_DRIVER_TRAITS,
    .addresses = PLAIN_ADDRESSES(1, 255),
    .scan = &scan_traits,
    .importer = &tvk_importer,
    .password = {"up to 8 characters, Latin or Cyrillic", 1, 8, 0},
    .state_size = sizeof(struct tvk_state),
    .prepare = prepare,
    .identify = identify,
    .read = modbus_device_read,
    .adapt = adapt,
    .can_decode = can_decode,
    .unlock = unlock,
    .write = write_point,
    .read_clock = modbus_read_clock,
    .write_clock = write_clock,
    .locate = locate,
    .find = tvk_find,
    .fetch = tvk_fetch,
    .inspect = tvk_inspect,
    .id_stamp = tvk_id_stamp,
    .explain = tvk_explain,
};
