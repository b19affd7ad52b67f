/* The frame of every page, the overview and a device's page. None has a script. */
#include "view.h"

#include <math.h>
#include <string.h>

/* Further meters are listed as links, so that a large site's page stays small. */
#define MAX_CARDS 24
#define MAX_ALERTS 50

/* The other language, with the day, month and system kept. They were checked, so need no escapes of a URL. */
static void write_language_link(const struct view *view, bool keeps_query)
{
    static const char *const keys[] = {"day", "month", "system"};
    html(view->out, "<a class=\"badge\" href=\"?lang=$s", in_language(view, "ru", "en"));
    for (size_t i = 0; keeps_query && i < COUNT_OF(keys); i++) {
        if (query_text(view, keys[i]))
            html(view->out, "&amp;$s=$s", keys[i], query_text(view, keys[i]));
    }
    html(view->out, "\">$s</a>", in_language(view, "Русский", "English"));
}

void page_open(const struct view *view, const char *title, bool refreshes)
{
    const cJSON *gateway = view->diagnostics;
    const char *language = language_names[view->language];
    const double minutes = floor(field_number(gateway, "uptime") / 60);
    html(view->out,
         "<!DOCTYPE html>\n<html lang=\"$s\"><head><meta charset=\"utf-8\">"
         "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">",
         language);
    html(view->out, refreshes ? "<meta http-equiv=\"refresh\" content=\"15\">" : "");
    html(view->out,
         "<title>$s · heat2mqtt</title><link rel=\"icon\" href=\"data:,\">"
         "<link rel=\"stylesheet\" href=\"$sstyle.css\"></head><body>\n"
         "<header><div class=\"title\"><h1><a href=\"$s?lang=$s\">$s</a></h1>",
         title ? title : view->site->id, view->root, view->root, language, view->site->id);
    write_language_link(view, !refreshes);
    html(view->out,
         in_language(view, "</div><p>heat2mqtt $s · up $n h $n min · ",
                     "</div><p>heat2mqtt $s · работает $n ч $n мин · "),
         field_text(gateway, "version"), floor(minutes / 60), fmod(minutes, 60));
    minute_write(view, field_text(gateway, "time"));
    html(view->out, "</p></header><main>\n");
}

void page_close(const struct view *view)
{
    html(view->out, "</main></body></html>\n");
}

void link_open(const struct view *view, const char *id, const char *below)
{
    html(view->out, "<a href=\"$sdevice/$s$s?lang=$s", view->root, id, below, language_names[view->language]);
}

/* An alert's message is English, as over MQTT, so the Russian page says in its own words what to do. */
static const struct alert_words {
    const char *type, *english, *russian, *advice;
} alert_words[] = {
    {"meter_fault", "Meter fault", "Неисправность прибора", "Проверьте датчик или узел, названный ниже."},
    {"power", "Power", "Питание", "Восстановите питание или замените батарею."},
    {"clock_drift", "Clock drift", "Уход часов", "Проверьте часы шлюза, затем выполните sync-time."},
    {"timezone", "Time zone", "Часовой пояс", "Часы расходятся на целое число часов: проверьте timezone."},
    {"archive_stalled", "Archive stalled", "Архив не пополняется",
     "Проверьте часы прибора и место в хранилище."},
    {"store_full", "Store full", "Хранилище заполнено",
     "Увеличьте gateway.store_limit_mb или восстановите связь с брокером."},
    {"mass_imbalance", "Mass imbalance", "Небаланс масс", "Ищите утечку, подмес или неисправный расходомер."},
    {"small_dt", "Small temperature difference", "Малая разность температур",
     "Проверьте расход, перемычку и термометры."},
    {"return_temperature", "Return too hot", "Перегрев обратки", "Настройте регулятор или расход."},
    {"heat_mismatch", "Heat does not fit the water", "Тепло не сходится с расходом",
     "Выполните heat2mqtt doctor и проверьте systems и единицу тепла."}};

static struct alert_words words_of(const char *type)
{
    for (size_t i = 0; i < COUNT_OF(alert_words); i++) {
        if (strcmp(type, alert_words[i].type) == 0)
            return alert_words[i];
    }
    return (struct alert_words){type, type, type, ""};
}

static void write_alert(const struct view *view, const cJSON *device, const cJSON *alert)
{
    const struct alert_words words = words_of(field_text(alert, "type"));
    html(view->out, "<li><div class=\"title\"><b class=\"bad\">$s</b>",
         in_language(view, words.english, words.russian));
    link_open(view, device->string, "");
    html(view->out, "\">$s ›</a></div>", field_text(device, "name"));
    if (view->language == LANGUAGE_RU)
        html(view->out, "$s<br>", words.advice);
    html(view->out, "$s<p>$s ", field_text(alert, "message"), in_language(view, "since", "с"));
    minute_write(view, field_text(alert, "since"));
    html(view->out, "</p></li>\n");
}

void alerts_write(const struct view *view, const char *id)
{
    const cJSON *device = NULL;
    const cJSON *alert = NULL;
    int count = 0;
    cJSON_ArrayForEach(device, field(view->diagnostics, "devices"))
    {
        cJSON *alerts =
            !id || strcmp(id, device->string) == 0 ? posted(view, device->string, LIVE_ALERTS) : NULL;
        cJSON_ArrayForEach(alert, field(alerts, "active"))
        {
            if (++count == 1)
                html(view->out, "<section id=\"alerts\"><h2>$s</h2><ul>\n",
                     in_language(view, "Alerts", "Тревоги"));
            if (count <= MAX_ALERTS)
                write_alert(view, device, alert);
        }
        cJSON_Delete(alerts);
    }
    if (count > MAX_ALERTS)
        html(view->out, in_language(view, "<li>and $n more</li>", "<li>и ещё $n</li>"),
             (double)(count - MAX_ALERTS));
    if (count > 0)
        html(view->out, "</ul></section>\n");
}

static void write_meters(const struct view *view)
{
    const cJSON *device = NULL;
    int count = 0;
    cJSON_ArrayForEach(device, field(view->diagnostics, "devices"))
    {
        if (++count <= MAX_CARDS) {
            card_write(view, device, false);
            continue;
        }
        if (count == MAX_CARDS + 1)
            html(view->out, "<section><h2>$s</h2>\n", in_language(view, "More meters", "Другие приборы"));
        link_open(view, device->string, "");
        html(view->out, "\" class=\"badge $s\">$s</a>\n", field_flag(device, "online") ? "good" : "bad",
             field_text(device, "name"));
    }
    if (count > MAX_CARDS)
        html(view->out, "</section>\n");
}

void view_overview(const struct view *view)
{
    page_open(view, NULL, true);
    alerts_write(view, NULL);
    write_meters(view);
    plumbing_write(view);
    page_close(view);
}

void view_device(const struct view *view, const struct device_config *device)
{
    const cJSON *shown = field(field(view->diagnostics, "devices"), device->id);
    page_open(view, device->name, true);
    alerts_write(view, device->id);
    if (shown)
        card_write(view, shown, true);
    page_close(view);
}
