/* Finds the meter's own faults, and lost power, among the points that its model names. */
#include "watch.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/number.h"

#include <stdlib.h>

/* By the common names alone, a setting such as `on_fault` would pass for a fault. */
static bool may_be_fault(const struct model *model, const struct point *point)
{
    if (point->encoding == ENCODING_STRING || point->length > 0)
        return false;
    return point->role == ROLE_READING ||
           (point->role == ROLE_SETTING && point->level == LEVEL_NONE && model->heat->has_faults_section);
}

void faults_list_points(struct watch *watch, const struct model *model)
{
    free(watch->fault_points);
    watch->fault_points = NULL;
    watch->fault_point_count = 0;
    for (size_t i = 0; i < model->points.count; i++) {
        const struct point *point = &model->points.items[i];
        const enum fault_kind kind =
            may_be_fault(model, point) ? fault_kind_of(model, NULL, point->name) : FAULT_NONE;
        if (kind == FAULT_NONE)
            continue;
        const struct alert *alert = &watch->alerts[kind == FAULT_POWER ? ALERT_POWER : ALERT_METER_FAULT];
        const bool was_active =
            alert_mention(alert, point->name, " ,") || (alert->message && alert_is_cut_short(alert->message));
        watch->fault_points =
            memory_resize(watch->fault_points, watch->fault_point_count + 1U, sizeof *watch->fault_points);
        watch->fault_points[watch->fault_point_count++] = (struct fault_point){
            .index = (uint16_t)i, .is_power = kind == FAULT_POWER, .was_active = was_active};
    }
}

bool faults_are_in_readings(const struct watch *watch, enum alert_type type)
{
    for (size_t i = 0; i < watch->fault_point_count; i++) {
        if (watch->fault_points[i].is_power == (type == ALERT_POWER))
            return true;
    }
    return false;
}

void faults_add(struct alert_finding *finding, enum alert_type type, const char *name, const char *label,
                const char *state)
{
    const char *opening =
        type == ALERT_POWER ? "The meter reports a power problem: " : "The meter reports a fault: ";
    const char *russian_opening =
        type == ALERT_POWER ? "Прибор сообщает о сбое питания: " : "Прибор сообщает о неисправности: ";
    const bool is_first = finding->kind != FINDING_BAD;
    finding_add(finding, "%s%s%s%s%s%s%s", is_first ? opening : ", ", name, state ? " is " : "",
                state ? state : "", label ? " (" : "", label ? label : "", label ? ")" : "");
    finding_add_russian(finding, "%s%s%s%s", is_first ? russian_opening : "; ", label ? label : name,
                        state ? " — " : "", state ? state_in_russian(state) : "");
    finding->cause = (uint32_t)bytes_hash_text(bytes_hash_text(finding->cause, name), state ? state : "");
}

void faults_check(struct watch *watch, struct device *device, struct alert_finding findings[ALERT_FINDINGS])
{
    const struct meter *meter = device_meter(device);
    bool is_in_doubt[FAULT_ALERT_TYPES] = {false};
    struct values values = {0};
    for (size_t i = 0; i < watch->fault_point_count; i++) {
        struct fault_point *entry = &watch->fault_points[i];
        const struct point *point = &meter->model->points.items[entry->index];
        const enum alert_type type = entry->is_power ? ALERT_POWER : ALERT_METER_FAULT;
        struct alert_finding *finding = &findings[type];
        finding->is_momentary = true;
        finding->kind = finding->kind == FINDING_UNKNOWN ? FINDING_GOOD : finding->kind;
        if (!meter_shows(meter, point))
            continue;
        /* A fault whose point could not be read has not gone. */
        if (!meter_raw(meter, point)) {
            is_in_doubt[type] |= entry->was_active;
            continue;
        }
        const struct value *value = payload_value(meter, point, &values);
        char number[NUMBER_TEXT_SIZE];
        entry->was_active = fault_is_active(meter->model, value);
        if (entry->was_active && value->kind == VALUE_NUMBER)
            number_format(value->number, number);
        if (entry->was_active)
            faults_add(finding, type, point->name, point->label,
                       value->kind == VALUE_NUMBER && !value->text ? number : value->text);
    }
    values_free(&values);
    for (enum alert_type type = ALERT_METER_FAULT; type < FAULT_ALERT_TYPES; type++) {
        struct alert_finding *finding = &findings[type];
        if (finding->kind == FINDING_GOOD && is_in_doubt[type])
            finding->kind = FINDING_UNKNOWN;
        watch->reading_said[type] = finding->kind;
        if (finding->kind == FINDING_GOOD && watch->alerts[type].message &&
            records_may_show_fault(watch, device, type))
            finding->kind = FINDING_UNKNOWN;
    }
}
