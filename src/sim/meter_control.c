/* The control operations that every meter has. */
#include "ring.h"

#include <string.h>

static void control_clock(SimMeter *meter, const cJSON *args, cJSON *reply)
{
    double instant = meter_exact_instant(meter);
    int64_t set = 0;
    if (has_arg(args, "set")) {
        const char *text = sim_arg_text(args, "set", "");
        bool now = strcmp(text, "now") == 0;
        if (!now && !parse_time(text, &set))
            return;
        instant = now ? host_time() : (double)set;
    }
    double speed = sim_arg_number(args, "speed", meter->clock.speed);
    if (!(speed >= 0 && speed <= MAX_SPEED)) {
        fail("\"speed\" must be from 0 (frozen) to %d", MAX_SPEED);
        return;
    }
    if (has_arg(args, "set") || has_arg(args, "step") || has_arg(args, "speed")) {
        meter->clock.speed = speed;
        meter_set_instant(meter, instant + sim_arg_number(args, "step", 0));
        for (size_t i = 0; sim_arg_flag(args, "jump", false) && i < meter->ring_count; i++)
            ring_open_interval(meter->rings[i]);
        meter_catch_up(meter);
    }
    add_wall(reply, "wall", sim_wall(meter));
    add_rfc3339(reply, "time", meter->now);
    cJSON_AddNumberToObject(reply, "instant", meter_exact_instant(meter));
    cJSON_AddNumberToObject(reply, "drift", meter_exact_instant(meter) - host_time());
}

static void replace(SimMeter *meter, const cJSON *args, cJSON *reply)
{
    int64_t serial = arg_integer(args, "serial", meter->serial + 1U, 0, UINT32_MAX);
    int64_t fill = arg_integer(args, "fill", 0, 0, MAX_RECORDS);
    if (failure())
        return;
    meter->serial = (uint32_t)serial;
    for (size_t i = 0; i < meter->ring_count; i++)
        ring_fill(meter->rings[i], (uint32_t)fill);
    cJSON_AddNumberToObject(reply, "serial", meter->serial);
}

/* The area that "space" names and that holds `count` items from "address"; `at` is their offset. */
static const Area *find_area(const SimMeter *meter, const cJSON *args, size_t count, size_t *at)
{
    const char *space = sim_arg_text(args, "space", "");
    size_t address = (size_t)arg_integer(args, "address", 0, 0, INT32_MAX);
    for (size_t i = 0; i < meter->area_count && !failure(); i++) {
        const Area *area = &meter->areas[i];
        if (strcmp(area->name, space) == 0 && address >= area->first &&
            address + count <= area->first + area->count) {
            *at = address - area->first;
            return area;
        }
    }
    fail("this %s has no %zu items at %zu in a space \"%s\"", meter->type->name, count, address, space);
    return NULL;
}

static void peek(SimMeter *meter, const cJSON *args, cJSON *reply)
{
    size_t at = 0;
    size_t count = (size_t)arg_integer(args, "count", 1, 1, 65536);
    const Area *area = find_area(meter, args, count, &at);
    cJSON *values = area ? cJSON_AddArrayToObject(reply, "values") : NULL;
    for (size_t i = at; area && i < at + count; i++)
        cJSON_AddItemToArray(values, cJSON_CreateNumber(area->words ? area->words[i] : area->bytes[i]));
}

static void poke(SimMeter *meter, const cJSON *args)
{
    size_t at = 0;
    const cJSON *values = cJSON_GetObjectItemCaseSensitive(args, "values");
    const Area *area = find_area(meter, args, (size_t)cJSON_GetArraySize(values), &at);
    if (!area)
        return;
    int max = area->words ? UINT16_MAX : UINT8_MAX;
    bool sound = cJSON_IsArray(values);
    for (const cJSON *item = sound ? values->child : NULL; item; item = item->next)
        sound = sound && cJSON_IsNumber(item) && item->valuedouble >= 0 && item->valuedouble <= max;
    if (!sound) {
        fail("\"values\" must be a list of numbers from 0 to %d", max);
        return;
    }
    for (const cJSON *item = values->child; item; item = item->next, at++) {
        if (area->words)
            area->words[at] = (uint16_t)item->valueint;
        else
            area->bytes[at] = (uint8_t)item->valueint;
    }
}

bool control_meter(SimMeter *meter, const char *op, const cJSON *args, cJSON *reply)
{
    meter_catch_up(meter);
    if (meter->type->control && meter->type->control(meter, op, args, reply))
        return true;
    if (strcmp(op, "clock") == 0)
        control_clock(meter, args, reply);
    else if (strcmp(op, "replace") == 0)
        replace(meter, args, reply);
    else if (strcmp(op, "peek") == 0)
        peek(meter, args, reply);
    else if (strcmp(op, "poke") == 0)
        poke(meter, args);
    else if (strcmp(op, "mute") == 0 || strcmp(op, "unmute") == 0)
        meter->muted = op[0] == 'm';
    else if (strcmp(op, "requests") == 0)
        history_report_requests(meter, reply, sim_arg_flag(args, "log", false));
    else if (strcmp(op, "writes") == 0)
        cJSON_AddItemReferenceToObject(reply, "writes", meter->writes);
    else if (strcmp(op, "clear_requests") == 0)
        history_clear(meter);
    else
        return ring_control(meter, op, args, reply);
    return true;
}
