/* An IM2300's channels, from its passport: their readings, settings and archive fields. */
#include "im2300_build.h"

#include "../switches.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/number.h"

#include <math.h>
#include <string.h>

/* A row of the passport. The setpoints' rows start with the same two bytes. */
enum { ROW_KIND = 0, ROW_NUMBER = 1, ROW_UNIT = 31, ROW_MULTIPLIER = 32 };
#define NUMBER_MASK 0x1F
#define TYPE_MASK 0xE0
#define TYPE_SUM 0x00
#define TYPE_TIME 0x40
enum { UNIT_GCAL, UNIT_GJ };
#define VALUE_SIZE 4

struct channel {
    struct im_subject subject;
    size_t row;
    bool holds_hours, sums, is_total;
};

static const config_setting_t *kind_of(const struct im_builder *builder, const uint8_t *row)
{
    const char *ending;
    return im_entry(builder, "kinds", row[ROW_KIND], &ending);
}

/* NULL when the kind has no unit of this code. */
static const char *find_unit(const struct im_builder *builder, const config_setting_t *kind, unsigned code,
                             double *size)
{
    const config_setting_t *all = im_data(builder, "units");
    const config_setting_t *units = all ? config_setting_get_member(all, im_text(kind, "units", "")) : NULL;
    const config_setting_t *unit = units ? config_setting_get_elem(units, code) : NULL;
    *size = unit ? config_setting_get_float_elem(unit, 1) : 0;
    return *size > 0 ? config_setting_get_string_elem(unit, 0) : NULL;
}

/* The first channel of heat energy decides, or else the first of heat power. */
static const char *choose_energy_unit(const struct im_builder *builder)
{
    const char *unit = NULL;
    for (size_t i = 0; i < IM_CHANNELS; i++) {
        const uint8_t *row = im_row(builder->meter, IM_PASSPORT, i);
        const config_setting_t *kind = kind_of(builder, row);
        if (!im_flag(kind, "heat"))
            continue;
        const char *own = row[ROW_UNIT] == UNIT_GCAL ? SYMBOL_GCAL : SYMBOL_GJ;
        if (im_flag(kind, "total"))
            return own;
        unit = unit ? unit : own;
    }
    return unit;
}

/* False when the values cannot be given in the unit that the kind's name promises. */
static bool choose_unit(const struct im_builder *builder, const config_setting_t *kind, const uint8_t *row,
                        struct im_subject *subject)
{
    double own_size;
    subject->unit = find_unit(builder, kind, row[ROW_UNIT], &own_size);
    const bool is_heat = im_flag(kind, "heat");
    if (!is_heat && !im_flag(kind, "convert"))
        return true;
    const bool in_gj = is_heat && strcmp(builder->model->energy_unit, SYMBOL_GJ) == 0;
    double size;
    const char *unit = find_unit(builder, kind, in_gj ? UNIT_GJ : 0, &size);
    if (!subject->unit || !unit)
        return false;
    subject->unit = unit;
    subject->scale = number_tidy(own_size / size);
    return true;
}

static bool same_name(const uint8_t *first, const uint8_t *second)
{
    return first[ROW_KIND] == second[ROW_KIND] &&
           ((first[ROW_NUMBER] ^ second[ROW_NUMBER]) & NUMBER_MASK) == 0;
}

static bool has_earlier_namesake(const struct meter *meter, size_t index)
{
    for (size_t i = 0; i < index; i++)
        if (same_name(im_row(meter, IM_PASSPORT, i), im_row(meter, IM_PASSPORT, index)))
            return true;
    return false;
}

static struct channel describe(const struct im_builder *builder, size_t index)
{
    struct arena *arena = &builder->model->arena;
    const uint8_t *row = im_row(builder->meter, IM_PASSPORT, index);
    const config_setting_t *kind = kind_of(builder, row);
    const unsigned number = row[ROW_NUMBER] & NUMBER_MASK;
    struct channel channel = {
        .subject = {.scale = 1},
        .row = index,
        .holds_hours = (row[ROW_NUMBER] & TYPE_MASK) == TYPE_TIME || im_flag(kind, "hours"),
        .is_total = im_flag(kind, "total"),
        .sums = kind ? im_flag(kind, "total") || im_flag(kind, "sums")
                     : (row[ROW_NUMBER] & TYPE_MASK) == TYPE_SUM,
    };
    struct im_subject *subject = &channel.subject;
    subject->label = arena_format(arena, "%s%u", im_text(kind, "label", "Канал "), number);
    if (!kind || !choose_unit(builder, kind, row, subject))
        subject->name = arena_format(arena, "channel_%zu", index + 1);
    else if (has_earlier_namesake(builder->meter, index))
        subject->name =
            arena_format(arena, "%s_%u_channel_%zu", im_text(kind, "name", ""), number, index + 1);
    else
        subject->name = arena_format(arena, "%s_%u", im_text(kind, "name", ""), number);

    const double multiplier = number_from_float(bytes_to_float(bytes_le32(row + ROW_MULTIPLIER)), 1);
    if (im_flag(model_driver_section(builder->model), "apply_multiplier") && isnormal(multiplier))
        subject->scale *= multiplier;
    if (channel.holds_hours)
        *subject = (struct im_subject){subject->name, subject->label, "h", 1};
    return channel;
}

/* A row's place in a record, which starts with its timer; 0 when it has none. */
static size_t record_slot(const struct model *model, size_t row)
{
    const config_setting_t *rows = switch_setting(model, "archived_rows");
    for (int i = 0; rows && i < config_setting_length(rows); i++)
        if (config_setting_get_int_elem(rows, i) == (int)row + 1)
            return (size_t)i + 1;
    return rows ? 0 : row + 1;
}

static void add_value(struct im_builder *builder, struct archive *archive, const struct channel *channel)
{
    const size_t slot = archive ? record_slot(builder->model, channel->row) : channel->row;
    struct point *point = im_add(builder, archive, archive ? "field" : "reading", (uint32_t)slot * VALUE_SIZE,
                                 &channel->subject);
    if (point && channel->holds_hours && point->size == VALUE_SIZE)
        point->encoding = ENCODING_HOURS_MINUTES;
    if (point)
        point->is_total = channel->is_total;
}

/* A row of setpoints that names another channel is left over from an earlier passport. */
static void add_setpoints(struct im_builder *builder, const struct channel *channel)
{
    const uint8_t *row = im_row(builder->meter, IM_SETPOINTS, channel->row);
    if (!im_has(builder, IM_SETPOINTS) ||
        (row[ROW_KIND] != 0 && !same_name(row, im_row(builder->meter, IM_PASSPORT, channel->row))))
        return;
    const uint32_t address = im_row_address(IM_SETPOINTS, channel->row);
    im_add(builder, NULL, "setpoints", address, &channel->subject);
    im_add(builder, NULL, channel->sums ? "summed_setpoints" : "measured_setpoints", address,
           &channel->subject);
}

static void add_channel(struct im_builder *builder, const struct channel *channel)
{
    const uint32_t address = im_row_address(IM_PASSPORT, channel->row);
    add_value(builder, NULL, channel);
    im_add(builder, NULL, "passport", address, &channel->subject);
    if (im_channel_uses_microlan(im_row(builder->meter, IM_PASSPORT, channel->row)))
        im_add(builder, NULL, "passport_microlan", address, &channel->subject);
    add_setpoints(builder, channel);
    if (im_has(builder, IM_DESCRIPTIONS))
        im_add(builder, NULL, "description", im_row_address(IM_DESCRIPTIONS, channel->row),
               &channel->subject);

    const size_t slot = record_slot(builder->model, channel->row);
    for (size_t i = 0; slot > 0 && i < builder->model->archive_count; i++) {
        struct archive *archive = &builder->model->archives[i];
        if (archive->access == ACCESS_STREAM && (slot + 1) * VALUE_SIZE <= archive->record_size)
            add_value(builder, archive, channel);
    }
}

/* An archive has a fixed number of blocks, so fewer channels give more records. */
static void fit_archive(struct archive *archive, const uint8_t *passport)
{
    uint32_t values = passport[IM_ARCHIVED_OFFSET];
    if (values % 4 == 3)
        values++; /* 3, 7, ... 31 are the numbers of channels that a record can have, without its timer */
    const uint32_t blocks = archive->cells * archive->record_size / IM_ARCHIVE_PAYLOAD;
    archive->record_size = values * VALUE_SIZE;
    archive->cells = blocks * (IM_ARCHIVE_PAYLOAD / archive->record_size);
    if (archive->period == PERIOD_SECONDS) {
        archive->period_seconds = bytes_le32(passport + IM_PERIOD_OFFSET);
        archive->period = archive->period_seconds > 0 ? PERIOD_SECONDS : PERIOD_NONE;
    }
}

void im_add_channels(struct im_builder *builder)
{
    struct model *model = builder->model;
    for (size_t i = 0; i < model->archive_count; i++)
        if (model->archives[i].access == ACCESS_STREAM)
            fit_archive(&model->archives[i], im_bytes(builder->meter, IM_PASSPORT));
    model->energy_unit = choose_energy_unit(builder);
    struct im_state *state = builder->meter->state;
    state->summing_rows = 0;
    for (size_t i = 0; i < IM_CHANNELS; i++) {
        if (im_row(builder->meter, IM_PASSPORT, i)[ROW_KIND] != 0) {
            const struct channel channel = describe(builder, i);
            add_channel(builder, &channel);
            state->summing_rows |= (uint32_t)channel.sums << i;
        }
    }
    im_name_sums(builder->meter, model);
}
