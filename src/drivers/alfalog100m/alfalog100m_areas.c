/* The Alfalog's three settings areas. Each has a main and a backup copy, and each copy ends in a word:
 * the sum of its bytes, then C3. The recorder checks them at power-on. */
#include "alfalog100m.h"

#include "heat2mqtt/util/bytes.h"

#include <string.h>

enum copy { COPY_MAIN, COPY_BACKUP, COPIES };

/* What a read gives in place of each byte of the checksum word. */
enum { FLAG_MAIN_WHOLE = 1, FLAG_BACKUP_WHOLE = 2, FLAG_USABLE = 4 };

const char *const alfalog_area_names[ALFALOG_AREAS] = {"general", "channels", "alarms"};
static const char *const copy_names[COPIES] = {"main", "backup"};

struct area {
    size_t index;
    uint32_t addresses[COPIES];
    uint32_t registers; /* without the checksum word */
    size_t size;
    bool sum_is_last; /* within the checksum word */
    uint8_t bytes[COPIES][2 * (ALFALOG_MAX_REGISTERS + 1)];
};

static bool read_layout(const struct model *model, size_t index, struct area *area)
{
    const config_setting_t *section = model_driver_section(model);
    const config_setting_t *group =
        section ? config_setting_get_member(section, alfalog_area_names[index]) : NULL;
    int64_t main_copy = -1, backup = -1, registers = 0;
    struct error ignored;
    if (!group || !cfg_integer(group, "main", 0, UINT16_MAX - ALFALOG_MAX_REGISTERS, &main_copy, &ignored) ||
        !cfg_integer(group, "backup", 0, UINT16_MAX - ALFALOG_MAX_REGISTERS, &backup, &ignored) ||
        !cfg_integer(group, "registers", 1, ALFALOG_MAX_REGISTERS, &registers, &ignored))
        return false;
    const struct point *word = alfalog_checksum_point(model, index);
    *area = (struct area){.index = index,
                          .sum_is_last = word && (word->order == ORDER_ABCD || word->order == ORDER_CDAB),
                          .addresses = {(uint32_t)main_copy, (uint32_t)backup},
                          .registers = (uint32_t)registers,
                          .size = 2 * (size_t)registers};
    return main_copy >= 0 && backup >= 0 && registers > 0;
}

static enum status find_area(const struct model *model, uint32_t address, uint32_t units, struct area *area,
                             struct error *error)
{
    for (size_t i = 0; i < ALFALOG_AREAS; i++)
        if (read_layout(model, i, area) && address >= area->addresses[COPY_MAIN] &&
            address + units <= area->addresses[COPY_MAIN] + area->registers + 1)
            return STATUS_OK;
    error_set(error, STATUS_NO_ADDRESS,
              "address 0x%X lies in no protected area; check \"driver\" in the model file",
              (unsigned)address);
    return STATUS_NO_ADDRESS;
}

static bool is_whole(const struct area *area, enum copy copy)
{
    const uint8_t *bytes = area->bytes[copy];
    return bytes[area->size + area->sum_is_last] == bytes_sum(bytes, area->size) &&
           bytes[area->size + !area->sum_is_last] == ALFALOG_PREAMBLE;
}

/* The main copy, unless only the backup is whole. */
static enum copy trusted_copy(const struct area *area)
{
    return !is_whole(area, COPY_MAIN) && is_whole(area, COPY_BACKUP) ? COPY_BACKUP : COPY_MAIN;
}

static void note_state(struct meter *meter, const struct area *area)
{
    struct alfalog_area_state *state = &((struct alfalog_state *)meter->state)->areas[area->index];
    const char *outlook =
        is_whole(area, trusted_copy(area))
            ? "the other copy is used, and the next write to these settings repairs this one"
            : "so does the other: enter these settings again on the recorder's keypad";
    for (enum copy copy = COPY_MAIN; copy < COPIES; copy++) {
        const bool broken = !is_whole(area, copy);
        if (broken && !state->broken[copy])
            meter_event(meter, "settings_copy_broken",
                        "the %s copy of the %s settings has a bad checksum; %s", copy_names[copy],
                        alfalog_area_names[area->index], outlook);
        state->broken[copy] = broken;
    }
    state->copies_differ = memcmp(area->bytes[COPY_MAIN], area->bytes[COPY_BACKUP], area->size) != 0;
}

/* A refused part is asked for in halves; the checksum shows a copy that changed in between. */
static enum status read_copy(struct meter *meter, struct area *area, enum copy copy, struct error *error)
{
    const uint32_t total = area->registers + 1;
    uint32_t most = model_max_units(meter->model, TABLE_HOLDING);
    for (uint32_t done = 0; done < total;) {
        const uint32_t count = total - done < most ? total - done : most;
        const enum status status = alfalog_read(meter, TABLE_HOLDING, area->addresses[copy] + done, count,
                                                area->bytes[copy] + 2 * (size_t)done, error);
        if (status == STATUS_OK)
            done += count;
        else if (status == STATUS_REFUSED && count > 1)
            most = (count + 1) / 2;
        else
            return status;
    }
    return STATUS_OK;
}

static enum status read_area(struct meter *meter, uint32_t address, uint32_t units, struct area *area,
                             struct error *error)
{
    enum status status = find_area(meter->base, address, units, area, error);
    for (enum copy copy = COPY_MAIN; copy < COPIES && status == STATUS_OK; copy++)
        status = read_copy(meter, area, copy, error);
    if (status == STATUS_OK)
        note_state(meter, area);
    return status;
}

enum status alfalog_area_read(struct meter *meter, uint32_t address, uint32_t units, uint8_t *out,
                              struct error *error)
{
    struct area area;
    const enum status status = read_area(meter, address, units, &area, error);
    if (status != STATUS_OK)
        return status;
    const int whole = (is_whole(&area, COPY_MAIN) ? FLAG_MAIN_WHOLE : 0) |
                      (is_whole(&area, COPY_BACKUP) ? FLAG_BACKUP_WHOLE : 0);
    uint8_t *bytes = area.bytes[trusted_copy(&area)];
    bytes[area.size] = bytes[area.size + 1] = (uint8_t)(whole ? whole | FLAG_USABLE : 0);
    memcpy(out, bytes + 2 * (size_t)(address - area.addresses[COPY_MAIN]), 2 * (size_t)units);
    return STATUS_OK;
}

static enum status put(struct meter *meter, const struct area *area, enum copy copy, uint32_t first,
                       uint32_t count, const uint8_t *image, struct error *error)
{
    return alfalog_write(meter, MODBUS_WRITE_REGISTERS, area->addresses[copy] + first, count,
                         image + 2 * (size_t)first, false, error);
}

static bool same_register(const uint8_t *first, const uint8_t *second, uint32_t index)
{
    return bytes_le16(first + 2 * (size_t)index) == bytes_le16(second + 2 * (size_t)index);
}

/* The vendor's sequence: zero the word, write what differs, write the word. Then reads the copy again. */
static enum status write_copy(struct meter *meter, struct area *area, enum copy copy, const uint8_t *wanted,
                              struct error *error)
{
    static const uint8_t zeros[sizeof area->bytes[0]] = {0};
    if (memcmp(area->bytes[copy], wanted, area->size + 2) == 0)
        return STATUS_OK;
    uint32_t first = 0, end = area->registers;
    while (first < end && same_register(area->bytes[copy], wanted, first))
        first++;
    while (first < end && same_register(area->bytes[copy], wanted, end - 1))
        end--;

    enum status status = STATUS_OK;
    if (first < end) {
        status = put(meter, area, copy, area->registers, 1, zeros, error);
        if (status == STATUS_OK)
            status = put(meter, area, copy, first, end - first, wanted, error);
    }
    if (status == STATUS_OK)
        status = put(meter, area, copy, area->registers, 1, wanted, error);
    return status == STATUS_OK ? read_copy(meter, area, copy, error) : status;
}

/* The recorder acknowledges a write that it ignores, which would leave a sum that fits nothing: then the
 * copy is put back as the trusted one was, and *taken is false. */
static enum status update_copy(struct meter *meter, struct area *area, enum copy copy, const uint8_t *wanted,
                               const uint8_t *former, bool *taken, struct error *error)
{
    const enum status status = write_copy(meter, area, copy, wanted, error);
    *taken = memcmp(area->bytes[copy], wanted, area->size + 2) == 0;
    return status != STATUS_OK || *taken ? status : write_copy(meter, area, copy, former, error);
}

static void put_value(const struct point *point, const uint8_t *value, uint8_t *place)
{
    const unsigned mask = point->bits && point->size == 1 ? ((1U << point->bits) - 1) << point->bit : 0xFF;
    for (size_t i = 0; i < point->size; i++)
        place[i] = (uint8_t)((place[i] & ~mask) | (value[i] & mask));
}

enum status alfalog_area_write(struct meter *meter, const struct point *point, const uint8_t *units,
                               struct error *error)
{
    struct area area;
    enum status status =
        read_area(meter, point_address(meter->model, point), point_units(meter->model, point), &area, error);
    if (status != STATUS_OK)
        return status;
    if (!is_whole(&area, trusted_copy(&area)))
        return error_set(error, STATUS_LOCKED,
                         "both copies of the recorder's %s settings are broken, and a write would pass them "
                         "off as sound; enter these settings again on its keypad",
                         alfalog_area_names[area.index]);

    uint8_t former[sizeof area.bytes[0]], wanted[sizeof area.bytes[0]];
    memcpy(former, area.bytes[trusted_copy(&area)], sizeof former);
    memcpy(wanted, former, sizeof wanted);
    put_value(point, units + point->position % 2, wanted + (point->position - 2 * area.addresses[COPY_MAIN]));
    wanted[area.size + area.sum_is_last] = bytes_sum(wanted, area.size);

    /* A broken copy goes first, so that the only whole one is touched last. */
    const enum copy first = is_whole(&area, COPY_BACKUP) ? COPY_MAIN : COPY_BACKUP;
    bool taken = false;
    status = update_copy(meter, &area, first, wanted, former, &taken, error);
    if (status == STATUS_OK && taken)
        status = update_copy(meter, &area, first == COPY_MAIN ? COPY_BACKUP : COPY_MAIN, wanted, former,
                             &taken, error);
    return status;
}

bool alfalog_needs_repair(const struct meter *meter, const struct point *point)
{
    struct area area;
    struct error ignored;
    if (point->table != ALFALOG_TABLE_PROTECTED ||
        find_area(meter->base, point_address(meter->model, point), 1, &area, &ignored) != STATUS_OK)
        return false;
    const struct alfalog_area_state *state = &((const struct alfalog_state *)meter->state)->areas[area.index];
    return state->broken[COPY_MAIN] || state->broken[COPY_BACKUP] || state->copies_differ;
}

bool alfalog_area_is_lost(const struct meter *meter, enum alfalog_area area)
{
    const struct alfalog_area_state *state = &((const struct alfalog_state *)meter->state)->areas[area];
    return state->broken[COPY_MAIN] && state->broken[COPY_BACKUP];
}
