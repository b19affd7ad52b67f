/* The TVK's pages, all little-endian.
 *
 *   archive page:  year, month, day, hour, values, CRC-CCITT (2)
 *   journal entry: year, month, day, hour, minute, second, index (12 bits) and type (4), old (4), new (4) */
#include "tvk.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/bytes.h"

#include <stdio.h>
#include <string.h>

enum { ENTRY_HEAD = 6, ENTRY_OLD = 8, ENTRY_NEW = 12, INDEX_BITS = 12, INDEX_MASK = 0xFFF };
enum { STAMP_DAY = 3, STAMP_HOUR = 4, STAMP_SECOND = 6 };
enum { FAULT_LOG_CODE = 5, FLAG_CODE_BASE = 4096 };

enum value_type {
    TYPE_NONE,
    TYPE_BOOL,
    TYPE_U8,
    TYPE_S8,
    TYPE_U16,
    TYPE_S16,
    TYPE_U32,
    TYPE_S32,
    TYPE_FLOAT,
    TYPE_TIME, /* this and the next take both value fields */
    TYPE_TOTAL,
    TYPE_TEMPERATURE,
    TYPE_PRESSURE,
    VALUE_TYPES,
};

static const struct point value_formats[VALUE_TYPES] = {
    [TYPE_BOOL] = {.size = 1, .scale = 1, .is_flag = true},
    [TYPE_U8] = {.size = 1, .scale = 1},
    [TYPE_S8] = {.size = 1, .scale = 1, .encoding = ENCODING_SIGNED},
    [TYPE_U16] = {.size = 2, .scale = 1},
    [TYPE_S16] = {.size = 2, .scale = 1, .encoding = ENCODING_SIGNED},
    [TYPE_U32] = {.size = 4, .scale = 1},
    [TYPE_S32] = {.size = 4, .scale = 1, .encoding = ENCODING_SIGNED},
    [TYPE_FLOAT] = {.size = 4, .scale = 1, .encoding = ENCODING_FLOAT},
    [TYPE_TOTAL] = {.size = 8, .scale = 1, .encoding = ENCODING_SIGNED_FRACTION},
    [TYPE_TEMPERATURE] = {.size = 2, .scale = 0.01, .encoding = ENCODING_SIGNED, .unit = "°C"},
    [TYPE_PRESSURE] = {.size = 2, .scale = 0.0001, .unit = "MPa"},
};

static uint16_t crc_ccitt(const uint8_t *bytes, size_t size)
{
    uint32_t crc = 0xFFFF;
    for (size_t i = 0; i < size; i++) {
        crc ^= (uint32_t)bytes[i] << 8;
        for (int bit = 0; bit < 8; bit++)
            crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1;
    }
    return (uint16_t)crc;
}

/* Of the year from 2000, month, day, hour, minute and second, a byte each, only the first `size` count. */
static bool read_stamp(const uint8_t *bytes, size_t size, int64_t *wall)
{
    uint8_t parts[STAMP_SECOND] = {0};
    memcpy(parts, bytes, size);
    const struct date date = {2000 + parts[0], parts[1], parts[2], parts[3], parts[4], parts[5]};
    return parts[0] < 100 && date_to_wall(&date, wall);
}

/* The TVK has no billing hour, and its siblings leave various values in a day's hour. */
static size_t stamp_size(const struct archive *archive)
{
    if (archive->is_journal)
        return STAMP_SECOND;
    return archive->period == PERIOD_DAY || archive->period == PERIOD_MONTH ? STAMP_DAY : STAMP_HOUR;
}

/* An id has the hour as the page states it. */
int64_t tvk_id_stamp(const struct archive *archive, const uint8_t *raw, int64_t wall)
{
    int64_t stated = 0;
    return !archive->is_journal && read_stamp(raw, STAMP_HOUR, &stated) ? stated : wall;
}

enum record_state tvk_inspect(const struct archive *archive, const uint8_t *raw, int64_t *wall)
{
    if (archive->record_size < TVK_ENTRY_SIZE)
        return RECORD_CORRUPT;
    if (bytes_all(raw, archive->record_size, 0xFF))
        return RECORD_ERASED;
    const struct point *crc = points_find(&archive->fields, "crc");
    if (crc && point_code(crc, raw + crc->position) != crc_ccitt(raw, crc->position))
        return RECORD_CORRUPT;
    return read_stamp(raw, stamp_size(archive), wall) ? RECORD_VALID : RECORD_CORRUPT;
}

static const struct point *point_with_code(const struct model *model, int32_t code)
{
    for (size_t i = 0; i < model->points.count; i++)
        if (model->points.items[i].code == code)
            return &model->points.items[i];
    return NULL;
}

/* The entry's type tells the encoding; the point, when it is known, adds what the number means. */
static struct point value_format(enum value_type type, const struct point *point)
{
    struct point format = value_formats[type];
    format.order = ORDER_DCBA;
    if (!point || format.unit || format.is_flag)
        return format;
    const bool is_integer = type >= TYPE_U8 && type <= TYPE_S32;
    const bool point_is_integer = point->encoding == ENCODING_UNSIGNED || point->encoding == ENCODING_SIGNED;
    format.unit = point->unit;
    if (is_integer && point_is_integer) {
        format.scale = point->scale;
        format.offset = point->offset;
        format.options = point->options;
        format.is_flag = point->is_flag;
    }
    return format;
}

static const char *parameter_name(const struct model *model, const struct point *point, int32_t index)
{
    if (point)
        return point->name;
    const struct enumeration *events = model_enumeration(model, "journal_events");
    const char *name = events ? enumeration_name(events, index) : NULL;
    return name ? name : "unknown";
}

static size_t explain_change(const struct model *model, const uint8_t *raw, struct record_extra *extras)
{
    const int32_t index = bytes_le16(raw + ENTRY_HEAD) & INDEX_MASK;
    unsigned type = bytes_le16(raw + ENTRY_HEAD) >> INDEX_BITS;
    if (type == TYPE_FLOAT && switch_is(model, "journal_type_8", "s32"))
        type = TYPE_S32;
    const struct point *point = point_with_code(model, index);
    struct record_extra *parameter = &extras[0], *before = &extras[1], *after = &extras[2],
                        *unit = &extras[3];
    parameter->name = "parameter";
    before->name = "old_value";
    after->name = "new_value";
    unit->name = "unit";
    parameter->text = parameter_name(model, point, index);

    const bool has_values = type != TYPE_NONE && type < VALUE_TYPES && !(point && point->is_secret);
    if (has_values && type == TYPE_TIME) {
        before->is_time = read_stamp(raw + ENTRY_OLD, STAMP_SECOND, &before->wall);
    } else if (has_values) {
        before->as = after->as = value_format((enum value_type)type, point);
        before->raw = raw + ENTRY_OLD;
        after->raw = type == TYPE_TOTAL ? NULL : raw + ENTRY_NEW;
        unit->text = before->as.unit;
    }
    return 4;
}

/* The names that the flags have as readings, joined by commas; a bit with none reads "bit_N". */
static void name_flags(const struct model *model, int32_t source, unsigned mask, struct record_extra *extra)
{
    size_t size = 0;
    for (unsigned bit = 0; mask >> bit && size < sizeof extra->own_text; bit++) {
        if (!(mask >> bit & 1))
            continue;
        char unnamed[16];
        snprintf(unnamed, sizeof unnamed, "bit_%u", bit);
        const char *name = unnamed;
        for (size_t i = 0; i < model->points.count; i++) {
            const struct point *flag = &model->points.items[i];
            if (flag->code == FLAG_CODE_BASE + source && flag->bit == bit)
                name = flag->name;
        }
        size += (size_t)snprintf(extra->own_text + size, sizeof extra->own_text - size, "%s%s",
                                 size ? "," : "", name);
    }
    extra->text = extra->own_text;
}

static size_t explain_fault(const struct model *model, const uint8_t *raw, struct record_extra *extras)
{
    static const char *const names[] = {"old_value", "new_value", "raised", "cleared", "active"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        extras[i].name = names[i];
    const int32_t source = bytes_le16(raw + ENTRY_HEAD) & INDEX_MASK;
    const unsigned type = bytes_le16(raw + ENTRY_HEAD) >> INDEX_BITS;
    const struct point *flag = point_with_code(model, FLAG_CODE_BASE + source);
    const bool is_byte = flag ? flag->size == 1 : type == TYPE_U8;
    extras[0].as = extras[1].as = value_format(is_byte ? TYPE_U8 : TYPE_U16, NULL);
    extras[0].raw = raw + ENTRY_OLD;
    extras[1].raw = raw + ENTRY_NEW;

    const unsigned before = (unsigned)point_code(&extras[0].as, extras[0].raw);
    const unsigned after = (unsigned)point_code(&extras[1].as, extras[1].raw);
    name_flags(model, source, after & ~before, &extras[2]);
    name_flags(model, source, before & ~after, &extras[3]);
    name_flags(model, source, after, &extras[4]);
    return COUNT_OF(names);
}

size_t tvk_explain(const struct model *model, const struct archive *archive, const uint8_t *raw,
                   struct record_extra *extras)
{
    if (!archive->is_journal)
        return 0;
    return archive->code == FAULT_LOG_CODE ? explain_fault(model, raw, extras)
                                           : explain_change(model, raw, extras);
}
