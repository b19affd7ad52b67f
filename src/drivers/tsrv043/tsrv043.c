/* Vzljot TSRV-043: Modbus, big-endian throughout, with writes gated by jumpers.
 * Function 17 gives "VZLJOT TSRV-043 76.30.04.05" and a NUL; some firmware leaves the model's name out.
 * The clock is a 32-bit count of wall seconds from 1970. */
#include "tsrv043.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/text.h"

#include <ctype.h>
#include <string.h>

/* A point's meter_level. The first three are also the values of access_mode. */
enum tsrv_level { TSRV_WORK, TSRV_SERVICE, TSRV_SETUP, TSRV_RS232_LINK, TSRV_RS485_LINK };

/* False when the text is not Vzljot's, or names another model. */
static bool parse_name(char *text, struct identity *identity)
{
    char *rest = NULL;
    const char *word = strtok_r(text, " ", &rest);
    if (!word || !text_alike(word, "VZLJOT"))
        return false;
    word = strtok_r(NULL, " ", &rest);
    if (word && !isdigit((unsigned char)word[0])) {
        if (!text_alike(word, "TSRV-043"))
            return false;
        word = strtok_r(NULL, " ", &rest);
    }
    text_copy(identity->firmware, sizeof identity->firmware, word ? word : "");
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
    if (!parse_name(text, identity))
        return modbus_meter_foreign_name(meter, call.reply + 2, call.reply_size - 2, error);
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
