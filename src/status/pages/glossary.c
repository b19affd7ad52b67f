/* Russian for the names and states that all models share, where a model gives no label of its own. */
#include "view.h"

#include "heat2mqtt/alerts/alerts.h"

#include <string.h>

struct glossary_entry {
    const char *name, *russian;
};

static const struct glossary_entry archives[] = {{"hourly", "Часовой архив"},
                                                 {"daily", "Суточный архив"},
                                                 {"monthly", "Месячный архив"},
                                                 {"daily_totals", "Итоги по суткам"},
                                                 {"monthly_totals", "Итоги по месяцам"},
                                                 {"events", "Журнал событий"},
                                                 {NULL, NULL}};

/* A channel's number may follow. */
static const struct glossary_entry quantities[] = {{"temperature", "Температура"},
                                                   {"pressure", "Давление"},
                                                   {"volume_flow", "Объёмный расход"},
                                                   {"mass_flow", "Массовый расход"},
                                                   {"volume", "Объём"},
                                                   {"mass", "Масса"},
                                                   {"energy", "Тепловая энергия"},
                                                   {"power", "Тепловая мощность"},
                                                   {"outdoor_temperature", "Температура наружного воздуха"},
                                                   {"cold_water_temperature", "Температура холодной воды"},
                                                   {"operating_time", "Время работы"},
                                                   {"normal_time", "Время нормальной работы"},
                                                   {"fault_time", "Время нештатных ситуаций"},
                                                   {"serial_number", "Заводской номер"},
                                                   {NULL, NULL}};

/* By the first `length` characters of the name; NULL when it is not there. */
static const char *look_up(const struct glossary_entry *entry, const char *name, size_t length)
{
    while (entry->name && (strncmp(entry->name, name, length) != 0 || entry->name[length]))
        entry++;
    return entry->russian;
}

const char *state_in_language(const struct view *view, const char *state)
{
    if (view->language == LANGUAGE_RU && strncmp(state, "unknown_", strlen("unknown_")) == 0)
        return arena_format(view->arena, "неизвестный код %s", state + strlen("unknown_"));
    return in_language(view, state, state_in_russian(state));
}

const char *archive_in_language(const struct view *view, const struct archive *archive)
{
    const char *russian =
        archive->label ? archive->label : look_up(archives, archive->name, strlen(archive->name));
    return in_language(view, archive->name, russian ? russian : archive->name);
}

const char *label_in_language(const struct view *view, const char *name, const char *label)
{
    if (label && *label)
        return label;
    const char *joint = strrchr(name, '_');
    const bool is_numbered = joint && joint[1] && !joint[1 + strspn(joint + 1, "0123456789")];
    const char *russian = look_up(quantities, name, is_numbered ? (size_t)(joint - name) : strlen(name));
    if (!russian || view->language != LANGUAGE_RU)
        return "";
    return is_numbered ? arena_format(view->arena, "%s %s", russian, joint + 1) : russian;
}
