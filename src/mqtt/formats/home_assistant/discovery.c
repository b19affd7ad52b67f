/* Works out what Home Assistant must be sent, given what it was sent before. */
#include "discovery.h"

#include "entities.h"

#include "heat2mqtt/model/namesakes.h"

#include <stdlib.h>
#include <string.h>

#define USUAL_MESSAGE_MAX ((size_t)62 * 1024)
#define MESSAGE_MAX ((size_t)120 * 1024) /* AWS IoT Core takes 128 KB */

static void birth_topic(const struct format_context *context, struct buffer *out)
{
    buffer_format(out, "%s/status", context->site->home_assistant.prefix);
}

void home_assistant_subscribe(const struct format_context *context, struct messages *filters)
{
    if (!context->config->home_assistant)
        return;
    struct buffer topic = {0};
    birth_topic(context, &topic);
    messages_add_filter(filters, ACTION_SUBSCRIBE, topic.data);
    buffer_free(&topic);
}

static void config_topic(const struct format_context *context, const char *device, struct buffer *out)
{
    buffer_format(out, "%s/device/%s/%s/config", context->site->home_assistant.prefix, context->site->id,
                  device);
}

void home_assistant_add_filter(const struct format_context *context, struct messages *filters)
{
    if (!context->config->home_assistant)
        return;
    struct buffer filter = {0};
    config_topic(context, "+", &filter);
    messages_add(filters, filter.data, "", 0);
    buffer_free(&filter);
}

bool home_assistant_is_birth(const struct format_context *context, const struct incoming *incoming)
{
    if (!context->config->home_assistant || strcmp(buffer_string(&incoming->payload), "online") != 0)
        return false;
    struct buffer topic = {0};
    birth_topic(context, &topic);
    const bool matches = strcmp(topic.data, incoming->topic) == 0;
    buffer_free(&topic);
    return matches;
}

static const char *next_line(const char *line)
{
    line += strcspn(line, "\n");
    return *line ? line + 1 : line;
}

static bool same_line(const char *first, const char *second)
{
    return strncmp(first, second, strcspn(first, "\n") + 1) == 0;
}

static void append_missing_lines(const char *lines, const char *from, struct buffer *out)
{
    for (const char *line = lines; *line; line = next_line(line)) {
        const char *other = from;
        while (*other && !same_line(line, other))
            other = next_line(other);
        if (!*other)
            buffer_append(out, line, (size_t)(next_line(line) - line));
    }
}

/* To the topic on the first line of `announced`. Takes the payload; an empty one removes the device. */
static void add_message(const struct format_context *context, const char *announced, struct buffer *payload,
                        struct messages *out)
{
    struct buffer topic = {0};
    buffer_append(&topic, announced, strcspn(announced, "\n"));
    struct message *message =
        payload ? messages_add_buffer(out, topic.data, payload) : messages_add(out, topic.data, "", 0);
    message->retain = context->retain;
    buffer_free(&topic);
}

/* Writes the message with as many of the first entities as fit, one at least, and returns their number. */
static size_t write_within(const struct discovery *discovery, size_t limit, struct buffer *out)
{
    struct discovery part = *discovery;
    size_t fitting = 1;
    size_t too_many = part.count + 1;
    for (;;) {
        buffer_clear(out);
        discovery_message(&part, "", out);
        if (out->size <= limit || part.count <= 1)
            fitting = part.count;
        else
            too_many = part.count;
        if (part.count == fitting && fitting + 1 == too_many)
            return fitting;
        part.count = (fitting + too_many) / 2;
    }
}

/* An entity with a claim comes on top of the usual size, so that it pushes no other out. */
static void write_fitting_message(struct discovery *discovery, struct buffer *out)
{
    const size_t allowed = discovery->context->max_payload;
    discovery_trim(discovery, write_within(discovery, USUAL_MESSAGE_MAX, out));
    const size_t limit = allowed < MESSAGE_MAX ? allowed : MESSAGE_MAX;
    if (write_within(discovery, limit, out) == discovery->count)
        return;
    discovery_sort_by_claim(discovery);
    discovery->count = write_within(discovery, limit, out);
}

static void add_removal(const struct discovery *discovery, const char *announced, const char *removed,
                        struct messages *out)
{
    struct buffer payload = {0};
    discovery_message(discovery, removed, &payload);
    if (payload.size > discovery->context->max_payload) {
        /* Entities that a message omits stay as they are. */
        struct discovery bare = *discovery;
        bare.count = 0;
        buffer_clear(&payload);
        discovery_message(&bare, removed, &payload);
    }
    /* The last resort clears the device. Home Assistant may miss its return until it is announced again. */
    const bool fits = payload.size <= discovery->context->max_payload;
    add_message(discovery->context, announced, fits ? &payload : NULL, out);
    buffer_free(&payload);
}

static bool has_sign(const struct point_list *points, const struct point *point)
{
    while (point && point->encoding != ENCODING_SIGNED && point->encoding != ENCODING_SIGNED_FRACTION)
        point = namesake_next(points, point);
    return point != NULL;
}

/* Adds what the entities need, and `meta` does not say. */
static void mark_from_model(const struct discovery *discovery, const cJSON *points)
{
    const struct device_config *device = site_device(discovery->context->site, discovery->device, NULL);
    for (cJSON *shown = device && points ? points->child : NULL; shown; shown = shown->next) {
        const struct model *model = device->meter.model;
        const bool is_total = cJSON_HasObjectItem(shown, "total");
        const struct point *point =
            is_total || model->has_namesakes ? points_find(&model->points, shown->string) : NULL;
        if (is_total && has_sign(&model->points, point))
            cJSON_AddTrueToObject(shown, "signed");
        if (point && namesakes_differ_in_unit(&model->points, point))
            cJSON_AddTrueToObject(shown, "unit_varies");
    }
}

/* The note holds the topic, and gains the keys. */
static void add_device(const struct format_context *context, const char *old_keys,
                       struct discovery_update *update)
{
    cJSON *meta = cJSON_Parse(update->meta);
    struct discovery discovery = {.context = context,
                                  .device = update->device,
                                  .meta = meta,
                                  .announced = old_keys,
                                  .level = context->config->commands ? context->site->anonymous : LEVEL_NONE};
    struct buffer payload = {0};
    struct buffer removed = {0};
    mark_from_model(&discovery, cJSON_GetObjectItemCaseSensitive(meta, "points"));
    discovery_choose_entities(&discovery);
    write_fitting_message(&discovery, &payload);
    discovery_keys(&discovery, &update->note);
    append_missing_lines(old_keys, next_line(update->note.data), &removed);
    if (removed.size > 0)
        add_removal(&discovery, update->note.data, removed.data, &update->messages);
    add_message(context, update->note.data, &payload, &update->messages);
    buffer_format(&update->interim_note, "%s%s", update->note.data, buffer_string(&removed));
    buffer_free(&removed);
    cJSON_Delete(meta);
}

void home_assistant_update(const struct format_context *context, struct discovery_update *update)
{
    const char *old = update->old_note;
    if (context->config->home_assistant) {
        config_topic(context, update->device, &update->note);
        buffer_char(&update->note, '\n');
    }
    const bool same_topic = old[0] && same_line(old, buffer_string(&update->note));
    if (old[0] && !same_topic)
        add_message(context, old, NULL, &update->messages);
    if (update->meta) {
        add_device(context, same_topic ? next_line(old) : "", update);
    } else if (update->note.size > 0) {
        add_message(context, update->note.data, NULL, &update->messages);
        buffer_clear(&update->note);
    }
}
