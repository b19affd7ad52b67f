/* Fits the Alfalog's model to one recorder: how many channels it has, and each one's unit and decimal point,
 * which its ranges and the levels of its alarms share. */
#include "alfalog100m.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/text.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

enum { CHANNELS = 6, FEW_CHANNELS = 3, ALARMS = 12, VARIANT_FEW_CHANNELS = 0 };
enum { FIRST_PYROMETER = 7, LAST_PYROMETER = 9, LAST_TEMPERATURE_SENSOR = 15 };
#define ORDINARY_CORRECTION_LIMIT 9.9
/* Its display has four digits, and its ranges are 16-bit integers. */
#define LARGEST_READING 1e6

static const char *const channel_scaled[] = {"_range_start", "_range_end", "_print_start", "_print_end"};
static const char *const alarm_scaled[] = {"_level", "_hysteresis"};

struct name {
    char text[POINT_MAX_NAME + 1];
};

static struct name name_of(const char *kind, int64_t number, const char *suffix)
{
    struct name name;
    snprintf(name.text, sizeof name.text, "%s_%d%s", kind, (int)number, suffix);
    return name;
}

/* -1 when it is unread. */
static int64_t code_of(const struct meter *meter, const char *kind, int64_t number, const char *suffix)
{
    int64_t code = 0;
    return meter_code(meter, name_of(kind, number, suffix).text, &code) ? code : -1;
}

/* From appendix Г, by the sensor's code; -1 for a sensor that it has no ranges for. */
static int64_t last_range_code(int64_t sensor)
{
    static const int64_t last[] = {9, 10, 2, 0, 12, 10, 0, -1, -1, -1, 10, 10, 10, 10, 5, 5};
    return sensor >= 0 && sensor < (int64_t)COUNT_OF(last) ? last[sensor] : -1;
}

static bool scales_by_decimals(const struct meter *meter)
{
    return switch_flag(meter->base, "scale_by_decimals", true);
}

static double scale_of(const struct meter *meter, int64_t decimals)
{
    static const double scales[] = {1, 0.1, 0.01, 0.001};
    return scales_by_decimals(meter) && decimals >= 0 && decimals < (int64_t)COUNT_OF(scales)
               ? scales[decimals]
               : 1;
}

/* NULL when the recorder gives none, or it or the sensor's type is not known. */
static const char *channel_unit(const struct meter *meter, struct model *copy, int64_t channel)
{
    int64_t usable = 0;
    const int64_t sensor = code_of(meter, "channel", channel, "_sensor");
    if (sensor < 0 || !meter_code(meter, "channels_usable", &usable) || !usable)
        return NULL;
    const struct point *point = points_find(&meter->model->points, name_of("channel", channel, "_unit").text);
    const uint8_t *raw = point ? meter_raw(meter, point) : NULL;
    if (point && !raw)
        return NULL;
    char unit[3 * POINT_MAX_SIZE + 1] = "";
    if (raw && raw[0] != UINT8_MAX) /* erased memory */
        text_from_cp1251(raw, point->size, unit);
    if (unit[0])
        return arena_string(&copy->arena, unit);
    return sensor <= LAST_TEMPERATURE_SENSOR ? "°C" : NULL;
}

static void measure_in(struct model *copy, struct name name, const char *unit, double scale)
{
    struct point *point = points_find(&copy->points, name.text);
    if (!point)
        return;
    point->unit = point->unit ? point->unit : unit;
    point->scale *= scale;
}

static void drop_channel(struct model *copy, int64_t channel)
{
    const struct name reading = name_of("channel", channel, ""), prefix = name_of("channel", channel, "_");
    const struct name shunt = name_of("calibration_shunt", channel, "");
    for (size_t i = 0; i < copy->points.count; i++) {
        struct point *point = &copy->points.items[i];
        if (strcmp(point->name, reading.text) == 0 || strcmp(point->name, shunt.text) == 0 ||
            strncmp(point->name, prefix.text, strlen(prefix.text)) == 0)
            point->is_absent = true;
    }
}

static void adapt_channel(const struct meter *meter, struct model *copy, int64_t channel)
{
    const char *unit = channel_unit(meter, copy, channel);
    const double scale = scale_of(meter, code_of(meter, "channel", channel, "_decimals"));
    measure_in(copy, name_of("channel", channel, ""), unit, 1);
    for (size_t i = 0; i < COUNT_OF(channel_scaled); i++)
        measure_in(copy, name_of("channel", channel, channel_scaled[i]), unit, scale);

    const int64_t sensor = code_of(meter, "channel", channel, "_sensor");
    struct point *reading = points_find(&copy->points, name_of("channel", channel, "").text);
    if (reading && !isfinite(reading->possible_min) && !unit_find_in(DIMENSION_TEMPERATURE, reading->unit)) {
        reading->possible_min = -LARGEST_READING;
        reading->possible_max = LARGEST_READING;
    }
    struct point *range = points_find(&copy->points, name_of("channel", channel, "_range_code").text);
    if (range && last_range_code(sensor) >= 0)
        range->max = fmin(range->max, (double)last_range_code(sensor));
    struct point *correction = points_find(&copy->points, name_of("channel", channel, "_correction").text);
    if (correction && (sensor < FIRST_PYROMETER || sensor > LAST_PYROMETER)) {
        correction->min = -ORDINARY_CORRECTION_LIMIT;
        correction->max = ORDINARY_CORRECTION_LIMIT;
    }
}

static void adapt_alarm(const struct meter *meter, struct model *copy, int64_t alarm, int64_t channels)
{
    const int64_t channel = code_of(meter, "alarm", alarm, "_channel") + 1;
    const char *unit = channel_unit(meter, copy, channel);
    const double scale = scale_of(meter, code_of(meter, "channel", channel, "_decimals"));
    for (size_t i = 0; i < COUNT_OF(alarm_scaled); i++)
        measure_in(copy, name_of("alarm", alarm, alarm_scaled[i]), unit, scale);
    struct point *choice = points_find(&copy->points, name_of("alarm", alarm, "_channel").text);
    if (choice)
        choice->max = (double)channels;
}

enum status alfalog_adapt(struct meter *meter, struct error *error)
{
    int64_t variant = 0;
    const bool has_few = meter_code(meter, "variant", &variant) && variant == VARIANT_FEW_CHANNELS;
    const int64_t channels = has_few ? FEW_CHANNELS : CHANNELS;
    struct model *copy = model_copy(meter->base);
    for (int64_t channel = 1; channel <= CHANNELS; channel++) {
        if (channel <= channels)
            adapt_channel(meter, copy, channel);
        else
            drop_channel(copy, channel);
    }
    for (int64_t alarm = 1; alarm <= ALARMS; alarm++)
        adapt_alarm(meter, copy, alarm, channels);
    return meter_adopt(meter, copy, error);
}

/* The number of the channel or alarm that has this among its scaled points, or 0. */
static int64_t owner_of(const struct point *point, const char *kind, int64_t count,
                        const char *const *suffixes, size_t suffix_count)
{
    for (int64_t number = 1; number <= count; number++)
        for (size_t i = 0; i < suffix_count; i++)
            if (strcmp(point->name, name_of(kind, number, suffixes[i]).text) == 0)
                return number;
    return 0;
}

bool alfalog_can_decode(const struct meter *meter, const struct point *point)
{
    if (point->table != ALFALOG_TABLE_PROTECTED || point->size == 1)
        return true;
    const int64_t alarm = owner_of(point, "alarm", ALARMS, alarm_scaled, COUNT_OF(alarm_scaled));
    const int64_t channel =
        alarm ? code_of(meter, "alarm", alarm, "_channel") + 1
              : owner_of(point, "channel", CHANNELS, channel_scaled, COUNT_OF(channel_scaled));
    return (!alarm && !channel) || code_of(meter, "channel", channel, "_decimals") >= 0;
}

enum status alfalog_check_range(struct meter *meter, const struct point *point, const uint8_t *units,
                                struct error *error)
{
    static const char *const pair[] = {"_sensor", "_range_code"};
    const int64_t channel = owner_of(point, "channel", CHANNELS, pair, COUNT_OF(pair));
    if (channel == 0)
        return STATUS_OK;
    int64_t codes[COUNT_OF(pair)];
    for (size_t i = 0; i < COUNT_OF(pair); i++) {
        const struct name name = name_of("channel", channel, pair[i]);
        if (strcmp(point->name, name.text) == 0)
            codes[i] = point_code(point, units + point->position % 2);
        else if (modbus_meter_read_code(meter, name.text, &codes[i], error) != STATUS_OK)
            return error->status;
    }
    const int64_t last = last_range_code(codes[0]);
    if (last < 0 || codes[1] <= last)
        return STATUS_OK;
    return error_set(
        error, STATUS_INVALID,
        "that sensor has the range codes 0 to %d, not %d; first set channel_%d_range_code to one "
        "that both the old and the new sensor have",
        (int)last, (int)codes[1], (int)channel);
}

enum status alfalog_check_scale(struct meter *meter, const struct point *point, struct error *error)
{
    const int64_t alarm = owner_of(point, "alarm", ALARMS, alarm_scaled, COUNT_OF(alarm_scaled));
    int64_t channel = owner_of(point, "channel", CHANNELS, channel_scaled, COUNT_OF(channel_scaled));
    if (alarm) {
        if (modbus_meter_read_code(meter, name_of("alarm", alarm, "_channel").text, &channel, error) !=
            STATUS_OK)
            return error->status;
        if (++channel > CHANNELS)
            return error_set(error, STATUS_INVALID,
                             "this alarm watches no channel; set alarm_%d_channel first", (int)alarm);
    }
    if (channel == 0)
        return STATUS_OK;

    int64_t decimals = 0;
    if (modbus_meter_read_code(meter, name_of("channel", channel, "_decimals").text, &decimals, error) !=
        STATUS_OK)
        return error->status;
    if (alfalog_area_is_lost(meter, ALFALOG_CHANNELS))
        return error_set(
            error, STATUS_LOCKED,
            "both copies of the recorder's channel settings are broken, so the decimal point of %s "
            "is unknown; enter them again on its keypad",
            point->name);
    const struct point *unscaled = points_find(&meter->base->points, point->name);
    if (unscaled && unscaled->scale * scale_of(meter, decimals) != point->scale)
        return error_set(
            error, STATUS_BUSY,
            "the decimal point of %s has just changed on the recorder; check the value and send it again",
            point->name);
    return STATUS_OK;
}
