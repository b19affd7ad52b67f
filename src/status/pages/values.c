/* All readings and settings of one meter, in groups that fold, with a search. */
#include "parts.h"

#include "heat2mqtt/util/text.h"

#include <stdlib.h>
#include <string.h>

#define MAX_UNGROUPED 16
#define MAX_WORDS 12

/* Model files do not group their points, so the words of a point's name do. */
static const struct value_topic {
    const char *titles[2];
    const char *words[MAX_WORDS];
    bool is_numbered; /* it begins the name, and each number after it has a group of its own */
} topics[] = {
    {{"Temperatures", "Температуры"}, {"temperature"}, false},
    {{"Pressures", "Давления"}, {"pressure"}, false},
    {{"Flow, volume and mass", "Расход, объём и масса"}, {"flow", "volume", "mass", "pulse", "water"}, false},
    {{"Heat", "Тепло"}, {"energy", "power", "heat", "enthalpy"}, false},
    {{"Heat system", "Теплосистема"}, {"system"}, true},
    {{"Circuit", "Контур"}, {"circuit"}, true},
    {{"Pipes and channels", "Трубопроводы и каналы"}, {"pipe", "channel"}, false},
    {{"Signals", "Сигналы"}, {"signal"}, false},
    {{"Inputs and outputs", "Входы и выходы"}, {"input", "inputs", "output", "contact", "relay"}, false},
    {{"Time and archives", "Время и архивы"},
     {"time", "clock", "billing", "archive", "summer", "winter", "daylight", "started", "day", "hour"},
     false},
    {{"Communication", "Связь"},
     {"modem", "gprs", "gsm", "sms", "baud", "address", "network", "port", "rs232", "rs485"},
     false},
    {{"Other", "Прочее"}, {NULL}, false}};

struct listed_value {
    const cJSON *value;
    const char *label; /* the vendor's name of it; "" when it has none */
    const struct value_topic *topic;
    unsigned long number; /* within a numbered topic */
    size_t place;
};

struct value_table {
    const struct view *view;
    const struct device_words *words;
    const cJSON *own_labels; /* of the points that this unit has and its model file does not */
    const char *search;      /* may be NULL */
    bool has_states;         /* unlike the choices of settings, which stay as commands take them */
};

static const struct value_topic *topic_of_word(const char *word, bool may_be_numbered)
{
    for (const struct value_topic *topic = topics; topic < topics + COUNT_OF(topics); topic++) {
        for (size_t i = 0; i < MAX_WORDS && topic->words[i]; i++) {
            if ((may_be_numbered || !topic->is_numbered) && strcmp(word, topic->words[i]) == 0)
                return topic;
        }
    }
    return NULL;
}

static void find_topic(struct listed_value *listed)
{
    char name[POINT_MAX_NAME + 1], *rest = name;
    text_copy(name, sizeof name, listed->value->string);
    while (rest && !listed->topic) {
        const char *word = strsep(&rest, "_");
        const unsigned long number = word == name && rest ? strtoul(rest, NULL, 10) : 0;
        listed->topic = topic_of_word(word, number > 0);
        listed->number = listed->topic && listed->topic->is_numbered ? number : 0;
    }
    if (!listed->topic)
        listed->topic = &topics[COUNT_OF(topics) - 1];
}

static int compare_listed(const void *one, const void *other)
{
    const struct listed_value *first = one, *second = other;
    if (first->topic != second->topic)
        return first->topic < second->topic ? -1 : 1;
    if (first->number != second->number)
        return first->number < second->number ? -1 : 1;
    return first->place < second->place ? -1 : 1;
}

static const char *label_of(const struct value_table *table, const char *name)
{
    if (field(table->own_labels, name))
        return field_text(table->own_labels, name);
    const struct point_words *point = device_words_find(table->words, name);
    return label_in_language(table->view, name, point ? point->label : NULL);
}

/* Each word may be anywhere, so that "pressure max" finds pressure_1_max. */
static bool is_sought(const struct value_table *table, const char *name, const char *label)
{
    return !table->search ||
           text_search_finds(arena_format(table->view->arena, "%s\n%s", name, label), table->search);
}

static void write_value(const struct value_table *table, const cJSON *value)
{
    const struct view *view = table->view;
    if (cJSON_IsArray(value)) {
        for (const cJSON *element = value->child; element; element = element->next) {
            write_value(table, element);
            buffer_char(view->out, ' ');
        }
    } else if (cJSON_IsBool(value)) {
        html(view->out,
             cJSON_IsTrue(value) ? in_language(view, "yes", "да") : in_language(view, "no", "нет"));
    } else if (cJSON_IsString(value) && table->has_states) {
        html(view->out, "$s", state_in_language(view, value->valuestring));
    } else {
        html(view->out, "$s",
             cJSON_IsString(value) ? value->valuestring
                                   : number_in_language(view, cJSON_GetNumberValue(value)));
    }
}

static void write_rows(const struct value_table *table, const struct listed_value *rows, size_t count)
{
    const struct view *view = table->view;
    html(view->out, "<table class=\"values\">\n");
    for (const struct listed_value *row = rows; row < rows + count; row++) {
        const char *name = row->value->string;
        const struct point_words *point = device_words_find(table->words, name);
        const bool label_first = view->language == LANGUAGE_RU && *row->label;
        html(view->out, "<tr><td>$s<p>$s</p></td><td>", label_first ? row->label : name,
             label_first ? name : row->label);
        write_value(table, row->value);
        html(view->out, " <small>$s</small></td></tr>\n", unit_in_language(view, point ? point->unit : ""));
    }
    html(view->out, "</table>");
}

static void write_groups(const struct value_table *table, struct listed_value *rows, size_t count)
{
    const struct view *view = table->view;
    qsort(rows, count, sizeof *rows, compare_listed);
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && rows[end].topic == rows[first].topic && rows[end].number == rows[first].number)
            end++;
        html(view->out, "<details$s><summary>$s", table->search ? " open" : "",
             rows[first].topic->titles[view->language]);
        html(view->out, rows[first].number > 0 ? " $n" : "", (double)rows[first].number);
        html(view->out, " <small>$n</small></summary>", (double)(end - first));
        write_rows(table, rows + first, end - first);
        html(view->out, "</details>\n");
    }
}

static void write_payload(const struct value_table *table, const char *id, const char *heading,
                          const cJSON *payload)
{
    const struct view *view = table->view;
    const cJSON *values = field(payload, "values");
    if (!values || !values->child)
        return;
    struct listed_value *rows = arena_zeroed(view->arena, (size_t)cJSON_GetArraySize(values), sizeof *rows);
    const int64_t utc = field_time(payload, "time");
    size_t count = 0;
    for (const cJSON *value = values->child; value; value = value->next) {
        rows[count] =
            (struct listed_value){.value = value, .label = label_of(table, value->string), .place = count};
        if (is_sought(table, value->string, rows[count].label))
            find_topic(&rows[count++]);
    }
    html(view->out, "<section id=\"$s\"><h2>$s</h2><p class=\"age\">$s <time>$s</time>, $s</p>", id, heading,
         in_language(view, "Read", "Прочитано"), minute_in_language(view, view->device->meter.zone, utc),
         age_in_language(view, utc));
    if (count == 0)
        html(view->out, "<p class=\"facts\">$s</p>",
             in_language(view, "Nothing is found.", "Ничего не найдено."));
    else if (count <= MAX_UNGROUPED)
        write_rows(table, rows, count);
    else
        write_groups(table, rows, count);
    html(view->out, "</section>\n");
}

void values_write(const struct view *view, const struct device_words *words)
{
    const char *id = view->device->id;
    cJSON *state = posted(view, id, LIVE_STATE), *settings = posted(view, id, LIVE_SETTINGS);
    cJSON *labels = posted(view, id, LIVE_LABELS);
    struct value_table table = {view, words, labels, query_text(view, "search"), .has_states = true};
    if (state || settings) {
        html(view->out, "<form class=\"filters\" id=\"values\" action=\"#values\">");
        hidden_write(view, "lang", language_names[view->language]);
        search_write(view, in_language(view, "Reading or setting", "Название параметра"));
        html(view->out, "<button>$s</button></form>\n<div class=\"halves\">",
             in_language(view, "Find", "Найти"));
        write_payload(&table, "readings", in_language(view, "Readings", "Показания"), state);
        table.has_states = false;
        write_payload(&table, "settings", in_language(view, "Settings", "Настройки"), settings);
        html(view->out, "</div>\n");
    }
    cJSON_Delete(labels);
    cJSON_Delete(settings);
    cJSON_Delete(state);
}
