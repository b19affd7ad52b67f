/* heat2mqtt set: writes one point. */
#include "console_write.h"

#include <string.h>

static bool is_option(const struct point *point, const char *text)
{
    for (size_t i = 0; point->options && i < point->options->count; i++) {
        if (strcmp(point->options->entries[i].name, text) == 0)
            return true;
    }
    return false;
}

/* The shell has eaten the quotes, so the point's type says whether 9600 is a number or a name. */
static cJSON *value_of(const struct point *point, const char *text)
{
    const bool is_text = point && (point->encoding == ENCODING_STRING || is_option(point, text));
    cJSON *value = is_text ? NULL : cJSON_ParseWithOpts(text, NULL, true);
    return value ? value : cJSON_CreateString(text);
}

enum exit_status cli_set(const struct arguments *arguments)
{
    struct console_write console;
    const enum exit_status status =
        console_write_open(&console, arguments, "set", 2, "set needs a point and a value after the target");
    if (status != EXIT_DONE)
        return status;
    struct meter *meter = console.target.meter;
    const char *name = console.target.words[0];
    struct error error;
    if (!points_find(&meter->model->points, name) && meter->driver->makes_points &&
        console.writer.connect(&console, &error) != STATUS_OK) {
        result_from_error(&console.result, &error);
        return console_write_finish(&console);
    }
    cJSON *value = value_of(points_find(&meter->model->points, name), console.target.words[1]);
    set_point(meter, &console.writer, name, value, &console.result);
    cJSON_Delete(value);
    return console_write_finish(&console);
}
