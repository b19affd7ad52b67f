/* Reads and sets a device's clock by its model file's `clock`. */
#include "modbus_rules.h"

enum status modbus_read_clock(struct meter *meter, int64_t *wall, struct error *error)
{
    const struct time_layout *layout = &meter->model->clock->read;
    uint8_t bytes[TIME_MAX_SIZE];
    const enum status status =
        modbus_read_bytes(meter, layout->table, layout->address, layout->size, bytes, error);
    struct date date = {0};
    if (status != STATUS_OK || time_decode(layout, bytes, wall, &date) == TIME_VALID ||
        time_has(layout, PART_SECONDS))
        return status;
    return error_set(
        error, STATUS_BAD_REPLY,
        "the meter's clock shows a date that cannot exist (%04d-%02d-%02d %02d:%02d:%02d); set it", date.year,
        date.month, date.day, date.hour, date.minute, date.second);
}

enum status modbus_write_time(struct meter *meter, const struct time_layout *layout, int64_t wall,
                              uint32_t archive_code, struct error *error)
{
    uint8_t bytes[TIME_MAX_SIZE];
    time_encode(layout, wall, archive_code, bytes);
    const struct modbus_span span = {.table = layout->table,
                                     .address = (uint16_t)layout->address,
                                     .count = (uint16_t)(layout->size / 2),
                                     .write_function = meter->model->write_function};
    return modbus_device_write(meter, &span, bytes, error);
}

enum status modbus_write_clock(struct meter *meter, struct error *error)
{
    const struct time_layout *layout = &meter->model->clock->write;
    if (layout->size == 0)
        return error_set(error, STATUS_INVALID,
                         "the model file does not let the clock be set; add set = true; to its clock");
    int64_t wall = 0;
    const enum status status =
        meter_clock_moment(meter, MODBUS_WRITE_FRAME_SIZE(layout->size / 2), &wall, error);
    return status == STATUS_OK ? modbus_write_time(meter, layout, wall, 0, error) : status;
}
