/* Vzljot TSRV-043: Modbus, big-endian throughout, with writes gated by jumpers.
 * Function 17 gives "VZLJOT TSRV-043 76.30.04.05" and a NUL; some firmware leaves the model's name out.
 * The clock is a 32-bit count of wall seconds from 1970. */
#include "tsrv043.h"

#include "../switches.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/text.h"

#include <ctype.h>
#include <fnmatch.h>
#include <string.h>

/* A point's meter_level. The first three are also the values of access_mode. */
enum tsrv_level { TSRV_WORK, TSRV_SERVICE, TSRV_SETUP, TSRV_RS232_LINK, TSRV_RS485_LINK };

/* Vzljot's other meters speak the same frames and keep other things in the same registers. */
static bool is_own_name(const struct model *model, const char *name)
{
    static const char *const known[] = {"VZLJOT TSRV-043", "VZLJOT TSRV-043 *", "VZLJOT 76.30.0[45]",
                                        "VZLJOT 76.30.0[45].*"};
    const config_setting_t *names = switch_setting(model, "names");
    const size_t count = names ? (size_t)config_setting_length(names) : COUNT_OF(known);
    for (size_t i = 0; i < count; i++) {
        if (fnmatch(names ? config_setting_get_string_elem(names, (int)i) : known[i], name, FNM_CASEFOLD) ==
            0)
            return true;
    }
    return false;
}

/* The first word that starts with a digit. */
static void take_firmware(char *text, struct identity *identity)
{
    char *rest = NULL;
    const char *word = strtok_r(text, " ", &rest);
    while (word && !isdigit((unsigned char)word[0]))
        word = strtok_r(NULL, " ", &rest);
    text_copy(identity->firmware, sizeof identity->firmware, word ? word : "");
}

static bool prepare(struct model *model, struct error *error)
{
    static const struct switch_rule rules[] = {{.key = "names", .type = SWITCH_TEXTS},
                                               {.key = "flags_from_high_bit", .type = SWITCH_FLAG}};
    if (!switches_check(model, rules, COUNT_OF(rules), error))
        return false;
    for (size_t i = 0; switch_flag(model, "flags_from_high_bit", false) && i < model->archive_count; i++)
        tsrv_reverse_flags(&model->archives[i]);
    return true;
}

static enum status identify(struct meter *meter, struct identity *identity, struct error *error)
{
    struct modbus_call call;
    const enum status status = modbus_meter_report_id(meter, &call, error);
    if (status != STATUS_OK)
        return status;
    char text[3 * MODBUS_MAX_PDU + 1];
    text_from_cp1251(call.reply + 2, call.reply_size - 2, text);
    if (!is_own_name(meter->base, text)) {
        modbus_meter_foreign_name(meter, call.reply + 2, call.reply_size - 2, error);
        return strncmp(text, "VZLJOT", strlen("VZLJOT")) != 0
                   ? STATUS_WRONG_MODEL
                   : error_set(error, STATUS_WRONG_MODEL,
                               "%s; if it is one, add that name to driver.names in the model file",
                               error->text);
    }
    take_firmware(text, identity);
    return modbus_meter_read_serial(meter, identity, error);
}

static enum status needed_mode(struct meter *meter, const struct point *point, int64_t *mode,
                               struct error *error)
{
    *mode = point->meter_level;
    if (*mode <= TSRV_SETUP)
        return STATUS_OK;
    int64_t locked = 0;
    const char *lock = *mode == TSRV_RS232_LINK ? "rs232_locked" : "rs485_locked";
    const enum status status = modbus_meter_read_code(meter, lock, &locked, error);
    *mode = locked ? TSRV_SERVICE : TSRV_WORK;
    return status;
}

static enum status unlock(struct meter *meter, const struct point *point, struct error *error)
{
    static const char *const modes[] = {"Work (Работа)", "Service (Сервис)", "Setup (Настройка)"};
    int64_t needed = TSRV_WORK;
    enum status status = point ? needed_mode(meter, point, &needed, error) : STATUS_OK;
    if (status != STATUS_OK || needed == TSRV_WORK)
        return status;
    int64_t mode = TSRV_WORK;
    status = modbus_meter_read_code(meter, "access_mode", &mode, error);
    if (status != STATUS_OK)
        return status;
    const bool is_known = mode >= TSRV_WORK && mode <= TSRV_SETUP;
    if (is_known && mode >= needed)
        return STATUS_OK;
    return error_set(error, STATUS_LOCKED,
                     "the meter is in %s mode and %s needs %s; set the access jumper on the meter's board",
                     is_known ? modes[mode] : "an unknown", point->name, modes[needed]);
}

static enum status read_clock(struct meter *meter, int64_t *wall, struct error *error)
{
    uint8_t bytes[4];
    const enum status status =
        modbus_read(&meter->peer, MODBUS_READ_HOLDING, TSRV_CLOCK_ADDRESS, 2, bytes, error);
    if (status == STATUS_OK)
        *wall = bytes_be32(bytes);
    return status;
}

static enum status write_clock(struct meter *meter, struct error *error)
{
    int64_t wall = 0;
    const enum status status = meter_clock_moment(meter, MODBUS_WRITE_FRAME_SIZE(2), &wall, error);
    if (status != STATUS_OK)
        return status;
    uint8_t bytes[4];
    bytes_put_be32(bytes, (uint32_t)wall);
    return modbus_write(&meter->peer, MODBUS_WRITE_REGISTERS, TSRV_CLOCK_ADDRESS, 2, bytes, false, error);
}

static const struct table tables[] = {MODBUS_TABLE_LIST};

const struct driver tsrv043_driver = {
    .protocol = {.name = "tsrv043",
                 .tables = tables,
                 .table_count = COUNT_OF(tables),
                 .min_address = 1,
                 .max_address = 247,
                 .reads_archives = true},
    .family = WIRE_MODBUS,
    .state_size = sizeof(struct tsrv_state),
    .prepare = prepare,
    .identify = identify,
    .read = modbus_device_read,
    .unlock = unlock,
    .write = modbus_meter_write,
    .read_clock = read_clock,
    .write_clock = write_clock,
    .locate = tsrv_locate,
    .fetch = tsrv_fetch,
    .inspect = tsrv_inspect,
    .explain = tsrv_explain,
};
