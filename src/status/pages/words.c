/* The pages' words, units and times in the reader's language. */
#include "view.h"

#include <string.h>

#define MINUTE_TEXT_LENGTH 16 /* 2026-01-31T10:00 */

const char *in_language(const struct view *view, const char *english, const char *russian)
{
    return view->language == LANGUAGE_RU ? russian : english;
}

const char *unit_in_language(const struct view *view, const char *unit)
{
    return view->language == LANGUAGE_RU ? unit_in_russian(unit) : unit;
}

const char *archive_in_language(const struct view *view, const struct device_config *device, const char *name)
{
    const struct archive *archive = model_archive(device->meter.model, name);
    return in_language(view, name, archive && archive->label ? archive->label : name);
}

void minute_write(const struct view *view, const char *time)
{
    char text[TIME_TEXT_SIZE];
    if (strlen(time) < MINUTE_TEXT_LENGTH)
        return;
    if (view->language == LANGUAGE_RU)
        snprintf(text, sizeof text, "%.2s.%.2s.%.4s %.5s", time + 8, time + 5, time, time + 11);
    else
        snprintf(text, sizeof text, "%.10s %.5s", time, time + 11);
    html(view->out, "<time>$s</time>", text);
}
