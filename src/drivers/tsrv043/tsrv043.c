/* Vzljot TSRV-043: Modbus, big-endian throughout, with writes gated by jumpers.
 * Its model file says how it is recognised, where its clock is and how its records are judged. */
#include "tsrv043.h"

#include "../switches.h"

/* A point's meter_level. The first three are also the values of access_mode. */
enum tsrv_level { TSRV_WORK, TSRV_SERVICE, TSRV_SETUP, TSRV_RS232_LINK, TSRV_RS485_LINK };

static bool prepare(struct model *model, struct error *error)
{
    static const struct switch_rule rules[] = {{.key = "flags_from_high_bit", .type = SWITCH_FLAG}};
    if (!switches_check(model, rules, COUNT_OF(rules), error) || !tsrv_complete_rules(model, error))
        return false;
    for (size_t i = 0; switch_flag(model, "flags_from_high_bit", false) && i < model->archive_count; i++)
        tsrv_reverse_flags(&model->archives[i]);
    return true;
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

static const struct table tables[] = {MODBUS_TABLE_LIST};

static const struct scan_traits scan_traits = {
    .rates = {4800, 2400, 1200}, .common_rates = 3, .wait_ms = 100};

const struct driver tsrv043_driver = {
    .protocol = {.name = "tsrv043",
                 .tables = tables,
                 .table_count = COUNT_OF(tables),
                 .reads_archives = true,
                 .takes_identity = true,
                 .takes_clock = true,
                 .archive_rules = RULES_OPTIONAL},
    MODBUS_DRIVER_TRAITS,
    .addresses = PLAIN_ADDRESSES(1, 247),
    .scan = &scan_traits,
    .state_size = sizeof(struct tsrv_state),
    .prepare = prepare,
    .identify = modbus_identify,
    .read = modbus_device_read,
    .unlock = unlock,
    .write = modbus_meter_write,
    .read_clock = modbus_read_clock,
    .write_clock = modbus_write_clock,
    .locate = tsrv_locate,
    .fetch = tsrv_fetch,
    .inspect = tsrv_inspect,
    .explain = tsrv_explain,
};
