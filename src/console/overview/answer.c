/* Words the list of devices, as a table or as JSON lines. */
#include "answer.h"

#include "heat2mqtt/status/standing.h"
#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/text.h"

#include <math.h>
#include <string.h>

#define MINUTE_TEXT_LENGTH 16 /* 2026-01-31T10:00 */

struct overview_answer {
    struct buffer *out;
    struct buffer text; /* of the next message */
};

/* Names come from sheets that others have edited. Control characters are spelled out, as JSON allows. */
static void say(struct overview_answer *answer, enum console_message kind)
{
    struct buffer *out = answer->out;
    buffer_char(out, (char)kind);
    for (size_t at = 0; at < answer->text.size;) {
        const uint8_t *bytes = (const uint8_t *)answer->text.data + at;
        const size_t length = text_utf8_length(answer->text.data + at, answer->text.size - at);
        if (length == 0 || bytes[0] < ' ' || bytes[0] == 0x7F)
            buffer_format(out, "\\u%04x", bytes[0]);
        else if (bytes[0] == 0xC2 && bytes[1] < 0xA0)
            buffer_format(out, "\\u%04x", bytes[1]);
        else
            buffer_append(out, bytes, length);
        at += length > 0 ? length : 1;
    }
    if (kind == CONSOLE_OUTPUT)
        buffer_char(out, '\n');
    buffer_char(out, '\0');
    buffer_clear(&answer->text);
}

static void say_text(struct overview_answer *answer, enum console_message kind, const char *text)
{
    buffer_text(&answer->text, text ? text : "");
    say(answer, kind);
}

static const char *minute_of(const struct zone *zone, int64_t utc, char text[TIME_TEXT_SIZE])
{
    if (utc == TIME_UNKNOWN)
        return "-";
    time_format(zone, utc, text);
    text[strcspn(text, "T")] = ' ';
    text[MINUTE_TEXT_LENGTH] = '\0';
    return text;
}

static void write_values_json(struct buffer *out, const struct standing *row)
{
    json_time(out, "values_time", row->device->meter.zone, row->values.utc);
    json_open(out, "values");
    for (size_t i = 0; i < row->glance_count; i++) {
        const struct main_value *value = row->glance[i];
        value_json(out, &(struct value){.name = value->name,
                                        .kind = value->kind,
                                        .number = value->number,
                                        .text = value->kind == VALUE_TEXT ? value->text : NULL});
    }
    json_close(out);
    json_open(out, "units");
    for (size_t i = 0; i < row->glance_count; i++) {
        if (*row->glance[i]->unit)
            json_string(out, row->glance[i]->name, row->glance[i]->unit);
    }
    json_close(out);
}

static void say_json(struct overview_answer *answer, const struct standing *row)
{
    const struct device_config *device = row->device;
    struct buffer *out = &answer->text;
    json_open(out, NULL);
    json_string(out, "device", device->id);
    json_string(out, "name", device->name);
    json_string(out, "group", device->group);
    json_string(out, "state", standing_state_names[row->state]);
    json_bool(out, "online", row->is_online);
    json_time(out, "last_heard", device->meter.zone, row->last_heard);
    json_time(out, "newest_record", device->meter.zone, row->newest_stamp);
    json_time(out, "newest_record_end", device->meter.zone, row->newest_record);
    json_open_array(out, "alerts");
    for (size_t i = 0; i < row->alert_count; i++)
        json_string(out, NULL, row->alerts[i].type);
    json_close_array(out);
    json_open(out, "messages");
    for (size_t i = 0; i < row->alert_count; i++)
        json_string(out, row->alerts[i].type, row->alerts[i].message);
    json_close(out);
    json_string(out, "error", row->is_between_calls ? NULL : row->poll.error);
    write_values_json(out, row);
    json_open(out, "notes");
    for (size_t i = 0; i < device->note_count; i++)
        json_string(out, device->notes[i].title, device->notes[i].text);
    json_close(out);
    json_close(out);
    say(answer, CONSOLE_OUTPUT);
}

/* temperature_1 is t1, so that six values fit a line. */
static void write_short_name(struct buffer *out, const char *name)
{
    static const char *const stems[][2] = {{"temperature_", "t"},
                                           {"pressure_", "p"},
                                           {"volume_flow_", "flow"},
                                           {"power_", "power"},
                                           {"energy_", "heat"}};
    for (size_t i = 0; i < COUNT_OF(stems); i++) {
        const size_t length = strlen(stems[i][0]);
        if (strncmp(name, stems[i][0], length) == 0 && !name[length + strspn(name + length, "0123456789")]) {
            buffer_format(out, "%s%s", stems[i][1], name + length);
            return;
        }
    }
    buffer_text(out, name);
}

static void write_value(struct buffer *out, const struct main_value *value)
{
    const double size = fabs(value->number);
    write_short_name(out, value->name);
    if (value->kind == VALUE_NUMBER)
        buffer_format(out, " %.*f%s%s",
                      size >= 10  ? 1
                      : size >= 1 ? 2
                                  : 3,
                      value->number, *value->unit ? " " : "", value->unit);
    else if (value->kind == VALUE_FLAG)
        buffer_text(out, value->number != 0 ? " yes" : " no");
    else
        buffer_format(out, " %s", value->kind == VALUE_TEXT ? value->text : "?");
}

static void say_row(struct overview_answer *answer, const struct standing *row)
{
    const struct device_config *device = row->device;
    char time[TIME_TEXT_SIZE];
    say_text(answer, CONSOLE_CELL, device->id);
    say_text(answer, CONSOLE_CELL, standing_state_names[row->state]);
    say_text(answer, CONSOLE_CELL, strcmp(device->name, device->id) != 0 ? device->name : NULL);
    say_text(answer, CONSOLE_CELL, device->group);
    say_text(answer, CONSOLE_CELL, minute_of(device->meter.zone, row->last_heard, time));
    say_text(answer, CONSOLE_CELL, minute_of(device->meter.zone, row->newest_record, time));
    for (size_t i = 0; i < row->alert_count; i++)
        buffer_format(&answer->text, "%s%s", i > 0 ? ", " : "", row->alerts[i].type);
    say(answer, CONSOLE_CELL);
    for (size_t i = 0; row->are_values_current && i < row->glance_count; i++) {
        buffer_text(&answer->text, i > 0 ? ", " : "");
        write_value(&answer->text, row->glance[i]);
    }
    say(answer, CONSOLE_CELL);
}

static void say_counts(struct overview_answer *answer, const struct standings *list)
{
    const char *joint = ": ";
    buffer_format(&answer->text, "%zu device%s", list->total, list->total == 1 ? "" : "s");
    for (size_t state = 0; state < STANDING_STATES; state++) {
        if (list->counts[state] == 0)
            continue;
        buffer_format(&answer->text, "%s%zu %s", joint, list->counts[state], standing_state_names[state]);
        joint = ", ";
    }
    say(answer, CONSOLE_OUTPUT);
}

static void say_troubles(struct overview_answer *answer, enum console_message kind,
                         const struct gateway_parts *parts, const struct site *site)
{
    char time[TIME_TEXT_SIZE];
    for (size_t i = 0; i < site->destination_count; i++) {
        const char *name = site->destinations[i].name;
        const int64_t since = publisher_lost_since(parts->publisher, name);
        if (since == TIME_UNKNOWN)
            continue;
        buffer_format(&answer->text,
                      "The broker of destination %s has not been connected since %s; the log says why.", name,
                      minute_of(site->zone, since, time));
        say(answer, kind);
    }
    const struct store_troubles store = store_troubles(parts->store);
    if (store.full_utc != TIME_UNKNOWN)
        say_text(answer, kind,
                 "The store is full, so archives wait in the meters; raise gateway.store_limit_mb.");
    if (store.unwritable_utc != TIME_UNKNOWN)
        say_text(answer, kind, "The store cannot be written; check its disk.");
}

static enum status read_filter(const struct overview_request *request, const struct site *site,
                               struct standing_filter *filter, struct error *error)
{
    enum standing_state state = STANDING_WELL;
    if (request->state && standing_state_parse(request->state, &state, error) != STATUS_OK)
        return error->status;
    *filter = (struct standing_filter){
        .group = request->group, .search = request->search, .states = request->state ? 1U << state : 0};
    return request->group ? site_check_group(site, request->group, error) : STATUS_OK;
}

static void say_list(struct overview_answer *answer, bool json, const struct standings *list)
{
    static const char *const headings[OVERVIEW_COLUMNS] = {"device",     "state",         "name",   "group",
                                                           "last heard", "newest record", "alerts", "values"};
    for (size_t i = 0; !json && i < OVERVIEW_COLUMNS; i++)
        say_text(answer, CONSOLE_CELL, headings[i]);
    for (size_t i = 0; i < list->count; i++)
        (json ? say_json : say_row)(answer, &list->rows[i]);
}

void overview_answer(const struct overview_request *request, const struct gateway_parts *parts,
                     const struct site *site, struct buffer *out)
{
    struct overview_answer answer = {.out = out};
    struct standing_filter filter;
    struct standings list;
    struct error error;
    const bool is_sound = read_filter(request, site, &filter, &error) == STATUS_OK;
    if (is_sound) {
        standings_list(parts, site, &filter, &list);
        if (!request->json)
            say_counts(&answer, &list);
        if (parts)
            say_troubles(&answer, request->json ? CONSOLE_NOTE : CONSOLE_OUTPUT, parts, site);
        say_list(&answer, request->json, &list);
        standings_free(&list);
    } else {
        say_text(&answer, CONSOLE_NOTE, error.text);
    }
    buffer_format(&answer.text, "%d", is_sound ? EXIT_DONE : EXIT_USAGE);
    say(&answer, CONSOLE_EXIT);
    buffer_free(&answer.text);
}
