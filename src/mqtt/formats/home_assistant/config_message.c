/* Of all that users write, only a point's name enters a template, and that matches [A-Za-z0-9_-]+. */
#include "entities.h"

#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/number.h"

#include <ctype.h>
#include <math.h>
#include <string.h>

#define UNLIMITED 1e9 /* a number without limits would get 0 to 100 */
#define FINEST_STEP 0.001

static const char *const platform_names[] = {[PLATFORM_SENSOR] = "sensor",
                                             [PLATFORM_BINARY_SENSOR] = "binary_sensor",
                                             [PLATFORM_NUMBER] = "number",
                                             [PLATFORM_SELECT] = "select",
                                             [PLATFORM_SWITCH] = "switch"};

/* Components that stand for no point. */
static const struct extra {
    const char *platform, *name, *title;
    const char *verb; /* of a button */
    bool needs_clock;
} extras[] = {
    {"binary_sensor", "problem", "Problem", NULL, false},
    {"sensor", "clock_drift", "Clock drift", NULL, true},
    {"button", "read", "Read now", "read", false},
    {"button", "sync_time", "Set clock", "sync_time", true},
};

struct config_writer {
    const struct discovery *discovery;
    struct buffer *out;
    struct buffer text; /* the string that is being put together */
};

static bool has_extra(const struct discovery *discovery, const struct extra *extra)
{
    return (!extra->verb || discovery->level >= LEVEL_OPERATE) &&
           (!extra->needs_clock ||
            cJSON_IsTrue(cJSON_GetObjectItemCaseSensitive(discovery->meta, "has_clock")));
}

/* The word after the platform keeps an extra apart from a point of the same name. */
static void append_extra_key(const struct extra *extra, struct buffer *out)
{
    buffer_format(out, "%s-meter-%s", extra->platform, extra->name);
}

static void append_entity_key(const struct entity *entity, struct buffer *out)
{
    buffer_format(out, "%s-point-%s", platform_names[entity->platform], entity->point->string);
}

void discovery_keys(const struct discovery *discovery, struct buffer *out)
{
    for (size_t i = 0; i < discovery->count; i++) {
        append_entity_key(&discovery->entities[i], out);
        buffer_char(out, '\n');
    }
    for (size_t i = 0; i < COUNT_OF(extras); i++) {
        if (has_extra(discovery, &extras[i])) {
            append_extra_key(&extras[i], out);
            buffer_char(out, '\n');
        }
    }
}

static void put_text(struct config_writer *writer, const char *key)
{
    json_string(writer->out, key, buffer_string(&writer->text));
    buffer_clear(&writer->text);
}

/* Home Assistant refuses null where it expects text. */
static void put_known(struct config_writer *writer, const char *key, const char *text)
{
    if (text && text[0])
        json_string(writer->out, key, text);
}

static void put_topic(struct config_writer *writer, const char *key, const char *levels, const char *last)
{
    const struct discovery *discovery = writer->discovery;
    native_topic_root(discovery->context->site, discovery->context->config, &writer->text);
    buffer_format(&writer->text, "%s/%s%s", discovery->device, levels, last);
    put_text(writer, key);
}

static void put_command_topic(struct config_writer *writer, const char *verb)
{
    put_topic(writer, "command_topic", "cmd/", verb);
    json_integer(writer->out, "qos", 1);
}

/* Ids hold no dots, so no two of these are equal. */
static void append_device_id(struct config_writer *writer)
{
    buffer_format(&writer->text, "heat2mqtt.%s.%s", writer->discovery->context->site->id,
                  writer->discovery->device);
}

/* The writer's text is the component's key. */
static void open_component(struct config_writer *writer, const char *platform)
{
    json_open(writer->out, writer->text.data);
    buffer_clear(&writer->text);
    json_string(writer->out, "platform", platform);
}

static void put_name(struct config_writer *writer, const char *name)
{
    for (const char *at = name; *at; at++)
        buffer_char(&writer->text, (char)(*at == '_' ? ' ' : at == name ? toupper((unsigned char)*at) : *at));
    put_text(writer, "name");
}

static void append_number(struct config_writer *writer, const char *before, double number)
{
    char text[NUMBER_TEXT_SIZE];
    number_format(number, text);
    buffer_format(&writer->text, "%s%s", before, text);
}

struct range {
    double min, max;
};

static struct range range_of(const cJSON *point)
{
    const double min = member_number(point, "min", -HUGE_VAL);
    const double max = member_number(point, "max", HUGE_VAL);
    return (struct range){isfinite(min) ? min : fmin(0, max) - UNLIMITED,
                          isfinite(max) ? max : fmax(0, min) + UNLIMITED};
}

static void append_numeric_state(struct config_writer *writer, const struct entity *entity, double factor)
{
    if (factor == 1) {
        buffer_text(&writer->text, "v");
    } else {
        append_number(writer, "(v * ", factor);
        buffer_text(&writer->text, ") | round(9)");
    }
    buffer_text(&writer->text, " if v is number");
    if (entity->platform == PLATFORM_NUMBER) {
        /* A state beyond the limits would be discarded, and the old one stay on show. */
        const struct range range = range_of(entity->point);
        append_number(writer, " and ", range.min);
        append_number(writer, " <= v <= ", range.max);
    }
}

/* Discovery and readings travel apart, so one in another unit than the entity's may still arrive. */
static void append_unit_check(struct config_writer *writer, const cJSON *point)
{
    struct buffer unit = {0};
    json_string(&unit, NULL, member_text(point, "unit"));
    buffer_format(&writer->text, " if value_json.get('units', {}).get('%s') == %s else None", point->string,
                  member_text(point, "unit") ? unit.data : "None");
    buffer_free(&unit);
}

/* Null and a missing key both give None, which is shown as unknown. */
static void put_value_template(struct config_writer *writer, const struct entity *entity, double factor)
{
    const cJSON *point = entity->point;
    const bool is_plain = entity->platform == PLATFORM_SENSOR && factor == 1 && !member_text(point, "type");
    buffer_format(&writer->text, "%s value_json['values'].get('%s')",
                  is_plain ? "{{" : "{% set v =", point->string);
    if (cJSON_HasObjectItem(point, "unit_varies"))
        append_unit_check(writer, point);
    buffer_text(&writer->text, is_plain ? " }}" : " %}{{ ");
    if (is_plain) {
        put_text(writer, "value_template");
        return;
    }
    if (member_is(point, "type", "bool"))
        buffer_text(&writer->text, "'ON' if v == true else 'OFF' if v == false");
    else if (entity->platform == PLATFORM_SELECT)
        buffer_text(&writer->text, "v if v is string and v[:8] != 'unknown_'");
    else if (member_text(point, "type"))
        buffer_text(&writer->text, "v[:255] if v is string");
    else
        append_numeric_state(writer, entity, factor);
    buffer_text(&writer->text, " else None }}");
    put_text(writer, "value_template");
}

static void append_command_start(struct config_writer *writer, const cJSON *point)
{
    buffer_format(&writer->text, "{\"point\":\"%s\",\"value\":", point->string);
}

/* As the value template rounds, so that a value at a limit stays within it. */
static double converted(double number, double factor)
{
    const double product = number * factor;
    return factor == 1 ? number : number_tidy(fabs(product) < 1e6 ? round(product * 1e9) / 1e9 : product);
}

static void put_number(struct config_writer *writer, const cJSON *point, double factor)
{
    const struct range range = range_of(point);
    json_number(writer->out, "min", converted(range.min, factor));
    json_number(writer->out, "max", converted(range.max, factor));
    json_number(writer->out, "step", fmax(FINEST_STEP, converted(member_number(point, "step", 0), factor)));
    json_string(writer->out, "mode", "box");
    append_command_start(writer, point);
    if (factor == 1) {
        buffer_text(&writer->text, "{{ value }} }");
    } else {
        append_number(writer, "{{ (value | float / ", factor);
        buffer_text(&writer->text, ") | round(9) }} }");
    }
    put_text(writer, "command_template");
}

static void put_select(struct config_writer *writer, const cJSON *point)
{
    json_open_array(writer->out, "options");
    const cJSON *options = cJSON_GetObjectItemCaseSensitive(point, "options");
    for (const cJSON *option = options->child; option; option = option->next)
        json_string(writer->out, NULL, option->valuestring);
    json_close_array(writer->out);
    append_command_start(writer, point);
    buffer_text(&writer->text, "{{ value | tojson }} }");
    put_text(writer, "command_template");
}

/* Older releases have no command_template for a switch. */
static void put_switch(struct config_writer *writer, const cJSON *point)
{
    append_command_start(writer, point);
    buffer_text(&writer->text, "true}");
    put_text(writer, "payload_on");
    append_command_start(writer, point);
    buffer_text(&writer->text, "false}");
    put_text(writer, "payload_off");
    json_string(writer->out, "state_on", "ON");
    json_string(writer->out, "state_off", "OFF");
}

static void put_platform_keys(struct config_writer *writer, const struct entity *entity,
                              const struct shown_unit *shown)
{
    const cJSON *point = entity->point;
    if (entity->platform >= PLATFORM_NUMBER)
        put_command_topic(writer, "set");
    switch (entity->platform) {
    case PLATFORM_SENSOR:
        put_known(writer, "state_class", shown->state_class);
        if (shown->precision >= 0 && entity->prominence == PROMINENCE_MAIN)
            json_integer(writer->out, "suggested_display_precision", shown->precision);
        break;
    case PLATFORM_BINARY_SENSOR:
        if (is_fault_flag(point))
            json_string(writer->out, "device_class", "problem");
        break;
    case PLATFORM_NUMBER:
        put_number(writer, point, shown->factor);
        break;
    case PLATFORM_SELECT:
        put_select(writer, point);
        break;
    case PLATFORM_SWITCH:
        put_switch(writer, point);
        break;
    }
}

static void put_entity(struct config_writer *writer, const struct entity *entity)
{
    const struct shown_unit shown = discovery_unit(entity->point, entity->platform);
    append_entity_key(entity, &writer->text);
    open_component(writer, platform_names[entity->platform]);
    append_device_id(writer);
    buffer_format(&writer->text, ".%s", entity->point->string);
    put_text(writer, "unique_id");
    put_name(writer, entity->point->string);
    if (member_is(entity->point, "role", "setting"))
        put_topic(writer, "state_topic", "settings", "");
    put_value_template(writer, entity, shown.factor);
    put_known(writer, "unit_of_measurement", shown.unit);
    put_known(writer, "device_class", shown.device_class);
    put_platform_keys(writer, entity, &shown);
    if (entity->prominence != PROMINENCE_MAIN)
        json_string(writer->out, "entity_category",
                    entity->platform >= PLATFORM_NUMBER ? "config" : "diagnostic");
    if (entity->prominence == PROMINENCE_DISABLED)
        json_bool(writer->out, "enabled_by_default", false);
    json_close(writer->out);
}

static void put_problem(struct config_writer *writer)
{
    put_topic(writer, "state_topic", "alerts", "");
    put_topic(writer, "json_attributes_topic", "alerts", "");
    json_string(writer->out, "value_template", "{{ 'ON' if value_json.get('active') else 'OFF' }}");
    json_string(writer->out, "device_class", "problem");
}

static void put_extra(struct config_writer *writer, const struct extra *extra)
{
    struct buffer *out = writer->out;
    append_extra_key(extra, &writer->text);
    open_component(writer, extra->platform);
    append_device_id(writer);
    buffer_format(&writer->text, ".meter.%s", extra->name);
    put_text(writer, "unique_id");
    json_string(out, "name", extra->title);
    if (extra->verb) {
        put_command_topic(writer, extra->verb);
        json_string(out, "payload_press", "{}");
    } else if (strcmp(extra->name, "problem") == 0) {
        put_problem(writer);
    } else {
        json_string(out, "value_template", "{{ value_json.get('clock_drift') }}");
        json_string(out, "unit_of_measurement", "s");
        json_string(out, "device_class", "duration");
        json_string(out, "state_class", "measurement");
    }
    json_string(out, "entity_category", extra->verb ? "config" : "diagnostic");
    json_close(out);
}

static void put_removed(struct config_writer *writer, const char *lines)
{
    for (const char *end = strchr(lines, '\n'); end; lines = end + 1, end = strchr(lines, '\n')) {
        buffer_append(&writer->text, lines, (size_t)(end - lines));
        json_open(writer->out, writer->text.data);
        buffer_clear(&writer->text);
        buffer_append(&writer->text, lines, strcspn(lines, "-\n"));
        put_text(writer, "platform");
        json_close(writer->out);
    }
}

static void put_device(struct config_writer *writer)
{
    const cJSON *meta = writer->discovery->meta;
    const char *name = member_text(meta, "name");
    json_open(writer->out, "device");
    json_open_array(writer->out, "identifiers");
    append_device_id(writer);
    put_text(writer, NULL);
    json_close_array(writer->out);
    json_string(writer->out, "name", name && name[0] ? name : writer->discovery->device);
    put_known(writer, "manufacturer", member_text(meta, "vendor"));
    put_known(writer, "model", member_text(meta, "title"));
    put_known(writer, "model_id", member_text(meta, "model"));
    put_known(writer, "serial_number", member_text(meta, "serial"));
    put_known(writer, "sw_version", member_text(meta, "firmware"));
    json_close(writer->out);
}

static void put_availability(struct config_writer *writer)
{
    const struct format_context *context = writer->discovery->context;
    json_open_array(writer->out, "availability");
    json_open(writer->out, NULL);
    native_topic_root(context->site, context->config, &writer->text);
    buffer_text(&writer->text, "status");
    put_text(writer, "topic");
    json_close(writer->out);
    json_open(writer->out, NULL);
    put_topic(writer, "topic", "availability", "");
    json_close(writer->out);
    json_close_array(writer->out);
    json_string(writer->out, "availability_mode", "all");
}

void discovery_message(const struct discovery *discovery, const char *removed, struct buffer *out)
{
    struct config_writer writer = {.discovery = discovery, .out = out};
    json_open(out, NULL);
    put_device(&writer);
    json_open(out, "origin");
    json_string(out, "name", "heat2mqtt");
    json_string(out, "sw_version", HEAT2MQTT_VERSION);
    json_close(out);
    put_availability(&writer);
    put_topic(&writer, "state_topic", "state", "");
    json_open(out, "components");
    /* First, so that an entity that changes its platform is gone before its successor comes. */
    put_removed(&writer, removed);
    for (size_t i = 0; i < discovery->count; i++)
        put_entity(&writer, &discovery->entities[i]);
    for (size_t i = 0; i < COUNT_OF(extras); i++) {
        if (has_extra(discovery, &extras[i]))
            put_extra(&writer, &extras[i]);
    }
    json_close(out);
    json_close(out);
    buffer_free(&writer.text);
}
