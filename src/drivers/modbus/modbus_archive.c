/* Archives as a model file describes them: judging a record, and rings of numbered cells.
 *
 *   function 65 request: 41, archive (2), records (2), 00, first cell (2)
 *               reply:   41, byte count, records */
#include "modbus_rules.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/bytes.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#define FUNCTION_READ_ARCHIVE 65

struct record_bytes {
    const struct archive *archive;
    const uint8_t *raw;
};

static const uint8_t *field_of(const void *context, size_t index)
{
    const struct record_bytes *record = context;
    return record->raw + record->archive->fields.items[index].position;
}

static bool shows(const struct archive *archive, const uint8_t *raw, const struct condition *condition)
{
    return condition && condition_holds(condition, &archive->fields, field_of,
                                        &(struct record_bytes){archive, raw}, false);
}

static bool checksum_holds(enum checksum_kind kind, const uint8_t *raw, size_t size)
{
    uint8_t parity = 0;
    switch (kind) {
    case CHECKSUM_CRC16:
        return modbus_crc(raw, size) == 0;
    case CHECKSUM_SUM8:
        return bytes_sum(raw, size - 1) == raw[size - 1];
    case CHECKSUM_XOR8:
        for (size_t i = 0; i < size; i++)
            parity ^= raw[i];
        break;
    case CHECKSUM_NONE:
        break;
    }
    return parity == 0;
}

enum record_state modbus_inspect(const struct archive *archive, const uint8_t *raw, int64_t *wall)
{
    const struct archive_rule *rule = archive->rule;
    if (bytes_all(raw, archive->record_size, 0) || bytes_all(raw, archive->record_size, 0xFF))
        return RECORD_ERASED;
    const enum time_state time = time_decode(&rule->time, raw + rule->time.address, wall, NULL);
    const bool is_empty = shows(archive, raw, rule->empty_if);
    if (time != TIME_VALID)
        return is_empty || (time == TIME_UNSET && archive->is_journal) ? RECORD_ERASED : RECORD_CORRUPT;
    if (shows(archive, raw, rule->corrupt_if) || !checksum_holds(rule->checksum, raw, archive->record_size))
        return RECORD_CORRUPT;
    return is_empty ? RECORD_NO_DATA : RECORD_VALID;
}

bool modbus_says_missing(const struct meter *meter, const struct archive *archive)
{
    const int exception = modbus_last_exception(&meter->peer);
    return exception > 0 && memchr(archive->rule->missing, exception, archive->rule->missing_count) != NULL;
}

enum status modbus_choose_fields(struct meter *meter, struct error *error)
{
    struct model *copy = model_copy(meter->base);
    for (size_t i = 0; i < copy->archive_count; i++) {
        const struct point_list *fields = &copy->archives[i].fields;
        for (struct point *field = fields->items; field < fields->items + fields->count; field++)
            field->is_absent = !meter_holds(meter, field->only_if, true);
    }
    return meter_adopt(meter, copy, error);
}

enum status modbus_check_fields_known(struct meter *meter, const struct archive *archive, struct error *error)
{
    archive = &meter->model->archives[archive->rule->index];
    for (size_t i = 0; i < archive->fields.count; i++) {
        const struct point *field = &archive->fields.items[i];
        if (meter_holds(meter, field->only_if, false) == field->is_absent)
            return error_set(error, STATUS_BAD_REPLY,
                             "%s: whether records hold %s depends on \"%s\", which could not be read; check "
                             "its address in the model file",
                             archive->name, field->name, field->only_if ? field->only_if->text : "");
    }
    return STATUS_OK;
}

/* The pointer's value after its scale and offset. */
static enum status read_pointer(const struct meter *meter, const char *name, int64_t *value,
                                struct error *error)
{
    const struct point *point = points_find(&meter->model->points, name);
    const uint8_t *raw = point ? meter_raw(meter, point) : NULL;
    const double number = raw ? point_number(point, raw) : NAN;
    if (!(fabs(number) < 0x1p62))
        return error_set(error, STATUS_BAD_REPLY,
                         "the archive pointer \"%s\" could not be read; check its address in the model file",
                         name);
    *value = (int64_t)number;
    return STATUS_OK;
}

enum status modbus_locate(struct meter *meter, const struct archive *archive, struct ring_position *position,
                          struct error *error)
{
    const struct archive_rule *rule = archive->rule;
    const int64_t cells = archive->cells;
    int64_t newest = 0, stamp = 0, held = 0;
    if (read_pointer(meter, rule->newest, &newest, error) != STATUS_OK ||
        (rule->newest_stamp && read_pointer(meter, rule->newest_stamp, &stamp, error) != STATUS_OK) ||
        (rule->held && read_pointer(meter, rule->held, &held, error) != STATUS_OK))
        return error->status;
    *position =
        (struct ring_position){.cells = archive->cells,
                               .capacity = archive->cells,
                               .empty = (rule->newest_stamp && stamp == 0) || (rule->held && held <= 0)};
    if (position->empty)
        return STATUS_OK;
    /* A pointer to the next cell has offset -1, and so reads -1 when the last cell is the newest. */
    if (newest < -1 || newest >= cells || cells == 0)
        return error_set(error, STATUS_BAD_REPLY,
                         "%s: the meter's pointer is %" PRId64 ", out of range for %" PRId64
                         " cells; if it stays so, correct \"cells\" in the model file",
                         archive->name, newest, cells);
    position->newest = (uint32_t)((newest + cells) % cells);
    position->mark = (uint64_t)stamp;
    position->oldest_known = rule->held != NULL;
    if (rule->held)
        position->oldest = (uint32_t)((position->newest + 1 + cells - (held < cells ? held : cells)) % cells);
    return STATUS_OK;
}

enum status modbus_read_bytes(struct meter *meter, uint8_t table, uint32_t address, size_t size, uint8_t *out,
                              struct error *error)
{
    const size_t most = 2 * (size_t)model_max_units(meter->model, table);
    for (size_t done = 0; done < size; done += most) {
        const size_t part = size - done < most ? size - done : most;
        uint8_t bytes[MODBUS_MAX_PDU];
        enum status status = STATUS_OK;
        unsigned waits = 0;
        do {
            status = modbus_device_read(meter, table, address + (uint32_t)done / 2, (uint32_t)(part + 1) / 2,
                                        bytes, error);
        } while (modbus_meter_waits(meter, status, &waits));
        if (status != STATUS_OK)
            return status;
        memcpy(out + done, bytes, part);
    }
    return STATUS_OK;
}

static bool splits_value(const struct archive *archive, size_t offset)
{
    const size_t place = offset % archive->record_size;
    const struct time_layout *time = &archive->rule->time;
    for (size_t i = 0, start = time->address; i < time->count; start += time->parts[i++].size) {
        if (start < place && place < start + time->parts[i].size)
            return true;
    }
    for (size_t i = 0; i < archive->fields.count; i++) {
        const struct point *field = &archive->fields.items[i];
        if (field->position < place && place < field->position + field->size)
            return true;
    }
    return false;
}

enum status modbus_read_records(struct meter *meter, const struct archive *archive, uint32_t address,
                                size_t size, uint8_t *out, struct error *error)
{
    const uint8_t table = archive->rule->table;
    const size_t most = 2 * (size_t)model_max_units(meter->model, table);
    enum status status = STATUS_OK;
    for (size_t done = 0, part = 0; status == STATUS_OK && done < size; done += part) {
        part = size - done < most ? size - done : most;
        while (part > 0 && done + part < size && splits_value(archive, done + part))
            part -= 2;
        part = part > 0 ? part : most;
        status = modbus_read_bytes(meter, table, address + (uint32_t)done / 2, part, out + done, error);
    }
    return status;
}

static enum status fetch_by_function(struct meter *meter, const struct archive *archive, uint32_t cell,
                                     uint32_t count, uint8_t *out, struct error *error)
{
    const size_t size = (size_t)count * archive->record_size;
    if (size > UINT8_MAX)
        return error_set(error, STATUS_FAILED,
                         "%s: a reply holds 255 bytes at most; lower per_request in the model file",
                         archive->name);
    uint8_t request[8] = {FUNCTION_READ_ARCHIVE};
    bytes_put_be16(request + 1, (uint16_t)archive->code);
    bytes_put_be16(request + 3, (uint16_t)count);
    bytes_put_be16(request + 6, (uint16_t)cell);
    struct modbus_call call = {.request = request, .request_size = sizeof request, .expected_size = 2 + size};
    enum status status = STATUS_OK;
    unsigned waits = 0;
    do {
        status = modbus_call(&meter->peer, &call, error);
    } while (modbus_meter_waits(meter, status, &waits));
    if (status == STATUS_OK)
        memcpy(out, call.reply + 2, size);
    return status;
}

static enum status fetch_from_registers(struct meter *meter, const struct archive *archive, uint32_t cell,
                                        uint32_t count, uint8_t *out, struct error *error)
{
    const struct archive_rule *rule = archive->rule;
    const uint32_t together = 2 * rule->step == archive->record_size ? count : 1;
    enum status status = STATUS_OK;
    for (uint32_t i = 0; status == STATUS_OK && i < count; i += together)
        status = modbus_read_records(meter, archive, rule->address + (cell + i) * rule->step,
                                     (size_t)together * archive->record_size,
                                     out + (size_t)i * archive->record_size, error);
    return status;
}

enum status modbus_fetch(struct meter *meter, const struct archive *archive, uint32_t cell, uint32_t count,
                         uint8_t *out, struct error *error)
{
    const struct archive_rule *rule = archive->rule;
    if (modbus_check_fields_known(meter, archive, error) != STATUS_OK)
        return error->status;

    const enum status status = rule->fetch == FETCH_REGISTERS
                                   ? fetch_from_registers(meter, archive, cell, count, out, error)
                                   : fetch_by_function(meter, archive, cell, count, out, error);
    /* The follower believes that a cell is unwritten only while the meter gives another. */
    if (status == STATUS_REFUSED && modbus_says_missing(meter, archive))
        return error->status = STATUS_NO_ADDRESS;
    return status;
}
