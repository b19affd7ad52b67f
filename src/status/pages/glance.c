/* A meter's main values, rounded for a glance. The device's own page has every digit. */
#include "parts.h"

#include <math.h>
#include <string.h>

struct rounded_value {
    const char *text, *unit;
};

static struct rounded_value round_value(const struct view *view, const struct main_value *value)
{
    const double number = value->number;
    const double steps = fabs(number) >= 10 ? 10 : fabs(number) >= 1 ? 100 : 1000;
    struct rounded_value rounded = {value->text, unit_in_language(view, value->unit)};
    if (value->kind == VALUE_FLAG)
        rounded.text = number != 0 ? in_language(view, "yes", "да") : in_language(view, "no", "нет");
    else if (value->kind == VALUE_TEXT)
        rounded.text = state_in_language(view, value->text);
    else
        rounded.text = number_in_language(view, round(number * steps) / steps + 0.0);
    return rounded;
}

static const char *title_of(const struct view *view, const struct main_value *value)
{
    char *words = arena_string(view->arena, value->name);
    for (char *joint = words; (joint = strchr(joint, '_'));)
        *joint = ' ';
    const char *label = label_in_language(view, value->name, value->label);
    return in_language(view, words, *label ? label : words);
}

/* "t1" for temperature_1, as on a statement. */
static const char *symbol_of(const struct view *view, const struct main_value *value)
{
    static const char *const symbols[][2] = {{"temperature_", "t"}, {"pressure_", "P"}, {"volume_flow_", "G"},
                                             {"mass_flow_", "G"},   {"power_", "W"},    {"energy_", "Q"},
                                             {"volume_", "V"},      {"mass_", "M"}};
    for (size_t i = 0; i < COUNT_OF(symbols); i++) {
        const size_t length = strlen(symbols[i][0]);
        if (strncmp(value->name, symbols[i][0], length) == 0 &&
            !value->name[length + strspn(value->name + length, "0123456789")])
            return arena_format(view->arena, "%s%s", symbols[i][1], value->name + length);
    }
    return title_of(view, value);
}

void tiles_write(const struct view *view, const struct standing *standing)
{
    if (standing->glance_count == 0)
        return;
    html(view->out, "<dl class=\"tiles$s\">", standing->are_values_current ? "" : " stale");
    for (size_t i = 0; i < standing->glance_count; i++) {
        const struct main_value *value = standing->glance[i];
        const struct rounded_value rounded = round_value(view, value);
        html(view->out, "<div><dt title=\"$s\">$s</dt><dd>$s <small>$s</small></dd></div>",
             in_language(view, value->label, value->name), title_of(view, value), rounded.text, rounded.unit);
    }
    html(view->out, "</dl><p class=\"age\">$s <time>$s</time>, $s</p>\n",
         in_language(view, "Read", "Прочитано"),
         minute_in_language(view, standing->device->meter.zone, standing->values.utc),
         age_in_language(view, standing->values.utc));
}

void glance_write(const struct view *view, const struct standing *standing)
{
    if (standing->glance_count == 0)
        return;
    html(view->out, standing->are_values_current ? "<div>" : "<div class=\"stale\">");
    for (size_t i = 0; i < standing->glance_count; i++) {
        const struct rounded_value rounded = round_value(view, standing->glance[i]);
        html(view->out, "<span>$s <strong>$s</strong>&nbsp;$s</span> ", symbol_of(view, standing->glance[i]),
             rounded.text, rounded.unit);
    }
    html(view->out, "<small>$s</small></div>", age_in_language(view, standing->values.utc));
}
