/* Any Modbus device, described by its model file alone. */
#include "modbus_window.h"

#define ILLEGAL_FUNCTION 1

static const struct table tables[] = {MODBUS_TABLE_LIST};

enum status modbus_device_read(struct meter *meter, uint8_t table, uint32_t address, uint32_t units,
                               uint8_t *out, struct error *error)
{
    return modbus_read(&meter->peer, (enum modbus_function)tables[table].read_function, (uint16_t)address,
                       (uint16_t)units, out, error);
}

static enum status write_singly(struct meter *meter, const struct modbus_span *span, const uint8_t *units,
                                struct error *error)
{
    const enum modbus_function function =
        span->table == TABLE_COIL ? MODBUS_WRITE_COIL : MODBUS_WRITE_REGISTER;
    for (uint16_t i = 0; i < span->count; i++) {
        const enum status status = modbus_write(&meter->peer, function, (uint16_t)(span->address + i), 1,
                                                units + (size_t)2 * i, span->is_secret, error);
        if (status != STATUS_OK && i > 0) {
            /* Not a refusal any more: the caller must look at what the device holds. */
            error->status = STATUS_BAD_REPLY;
            return error_prefix(error, "only %u of %u registers were written: ", i, span->count);
        }
        if (status != STATUS_OK)
            return status;
    }
    return STATUS_OK;
}

/* Devices have the function for several addresses, the one for a single address, or both. The former
 * goes first: its acknowledgement cannot be mistaken for an echo. */
enum status modbus_device_write(struct meter *meter, const struct modbus_span *span, const uint8_t *units,
                                struct error *error)
{
    if (span->write_function == MODBUS_WRITE_REGISTER)
        return write_singly(meter, span, units, error);
    const enum status status =
        modbus_write(&meter->peer, span->table == TABLE_COIL ? MODBUS_WRITE_COILS : MODBUS_WRITE_REGISTERS,
                     span->address, span->count, units, span->is_secret, error);
    const bool is_refused = status == STATUS_REFUSED || status == STATUS_NO_ADDRESS;
    if (span->write_function != 0 || !is_refused)
        return status;
    if (span->count == 1 && modbus_last_exception(&meter->peer) == ILLEGAL_FUNCTION)
        return write_singly(meter, span, units, error);
    const struct error cause = *error;
    return error_set(error, status,
                     "%s; if the device only takes single writes, add write_function = 6; to its model file",
                     cause.text);
}

static enum status write_point(struct meter *meter, const struct point *point, const uint8_t *units,
                               struct error *error)
{
    const struct modbus_span span = {point->table, (uint16_t)point_address(meter->model, point),
                                     (uint16_t)point_units(meter->model, point), point->write_function,
                                     point->is_secret};
    return modbus_device_write(meter, &span, units, error);
}

static bool has_chosen_fields(const struct archive *archive)
{
    for (size_t i = 0; i < archive->fields.count; i++) {
        if (archive->fields.items[i].only_if)
            return true;
    }
    return false;
}

/* Gives the model a driver of its own, with a hook for each thing that its file describes. */
static bool prepare(struct model *model, struct error *error)
{
    (void)error;
    struct driver *driver = arena_zeroed(&model->arena, 1, sizeof *driver);
    *driver = *driver_of(model);
    model->protocol = &driver->protocol;
    driver->identify = model->identity ? modbus_identify : NULL;
    driver->read_clock = model->clock ? modbus_read_clock : NULL;
    driver->write_clock = model->clock && model->clock->write.size > 0 ? modbus_write_clock : NULL;
    for (const struct archive *archive = model->archives; archive < model->archives + model->archive_count;
         archive++) {
        if (has_chosen_fields(archive))
            driver->adapt = modbus_choose_fields;
        if (archive->rule->fetch == FETCH_WINDOW)
            driver->state_size =
                sizeof(struct window_state) + model->archive_count * sizeof(struct window_archive);
        if (archive->rule->last_hour || archive->rule->last_day)
            driver->id_stamp = window_id_stamp;
    }
    return true;
}

const struct driver modbus_driver = {
    .protocol = {.name = "modbus",
                 .tables = tables,
                 .table_count = COUNT_OF(tables),
                 .is_generic = true,
                 .reads_archives = true,
                 .takes_identity = true,
                 .takes_clock = true,
                 .archive_rules = RULES_REQUIRED},
    MODBUS_DRIVER_TRAITS,
    .addresses = PLAIN_ADDRESSES(0, 255),
    .prepare = prepare,
    .read = modbus_device_read,
    .write = write_point,
    .locate = modbus_locate,
    .fetch = modbus_fetch,
    .read_span = window_read_span,
    .fetch_date = window_fetch_date,
    .inspect = modbus_inspect,
};
