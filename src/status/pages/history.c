/* The page of a chosen day or month: its plot, the forms that choose another, and its downloads. */
#include "view.h"

#include "heat2mqtt/report/statement.h"
#include "heat2mqtt/util/clock.h"

#include <string.h>

#define DATE_TEXT_SIZE 40

struct history_page {
    const struct view *view;
    struct plot_request plot;
    struct system_list systems;
    int64_t chosen; /* the day or the month, as in billing.h */
};

/* As a form gives it: 2026-11-05, or 2026-11. */
static const char *date_text(int64_t wall, bool with_day, char text[DATE_TEXT_SIZE])
{
    const struct date date = date_from_wall(wall);
    snprintf(text, DATE_TEXT_SIZE, "%04d-%02d-%02d", date.year, date.month, date.day);
    text[with_day ? strlen(text) : strlen("2026-11")] = '\0';
    return text;
}

void statement_links_write(const struct view *view, const char *id, const char *system, const char *month)
{
    static const char *const files[][2] = {
        {"/statement.html", NULL}, {"/statement.xlsx", "XLSX"}, {"/statement.csv", "CSV"}};
    const char *title = strcmp(month, "last") == 0
                            ? in_language(view, "Latest statement", "Последняя ведомость")
                            : in_language(view, "The month's statement", "Ведомость за месяц");
    html(view->out, "<nav>");
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        link_open(view, id, files[i][0]);
        html(view->out, "&amp;month=$s", month);
        if (system)
            html(view->out, "&amp;system=$s", system);
        html(view->out, "\">$s</a>", files[i][1] ? files[i][1] : title);
    }
    html(view->out, "</nav>\n");
}

static void write_link(const struct history_page *history, const struct heat_system *system, int64_t wall,
                       const char *text)
{
    const struct view *view = history->view;
    char date[DATE_TEXT_SIZE];
    link_open(view, history->plot.device->id, "/history");
    if (system)
        html(view->out, "&amp;system=$s", system->name);
    html(view->out, "&amp;$s=$s\"", history->plot.hourly ? "day" : "month",
         date_text(wall, history->plot.hourly, date));
    html(view->out,
         system == history->plot.system && wall == history->chosen ? " aria-current=\"true\">$s</a>"
                                                                   : ">$s</a>",
         text);
}

static void write_form(const struct history_page *history, bool for_day)
{
    const struct view *view = history->view;
    char date[DATE_TEXT_SIZE];
    html(view->out, "<form><input type=\"hidden\" name=\"lang\" value=\"$s\">",
         language_names[view->language]);
    if (history->plot.system)
        html(view->out, "<input type=\"hidden\" name=\"system\" value=\"$s\">", history->plot.system->name);
    html(view->out, "<input type=\"$s\" name=\"$s\" value=\"$s\" required><button>$s</button></form>\n",
         for_day ? "date" : "month", for_day ? "day" : "month", date_text(history->chosen, for_day, date),
         for_day ? in_language(view, "Show the day", "Показать сутки")
                 : in_language(view, "Show the month", "Показать месяц"));
}

static void write_plot(const struct history_page *history)
{
    const struct view *view = history->view;
    const struct plot_request *plot = &history->plot;
    char text[TIME_TEXT_SIZE];
    html(view->out, "<section class=\"wide\"><h2>");
    link_open(view, plot->device->id, "");
    html(view->out, "\">$s</a></h2><nav>", plot->device->name);
    for (size_t i = 0; history->systems.count > 1 && i < history->systems.count; i++)
        write_link(history, &history->systems.items[i], history->chosen, history->systems.items[i].name);
    html(view->out, "</nav><nav class=\"steps\">");
    write_link(history, plot->system,
               plot->hourly ? history->chosen - SECONDS_PER_DAY : wall_add_months(history->chosen, -1), "‹");
    html(view->out, "<span>");
    minute_write(view, time_format(plot->device->meter.zone, plot->span.start, text));
    html(view->out, " – ");
    minute_write(view, time_format(plot->device->meter.zone, plot->span.end, text));
    html(view->out, "</span>");
    write_link(history, plot->system,
               plot->hourly ? history->chosen + SECONDS_PER_DAY : wall_add_months(history->chosen, 1), "›");
    html(view->out, "</nav>");
    if (!plot_write(view, plot))
        html(view->out, "<p class=\"error\">$s</p>",
             in_language(view, "The store has no records of this time.",
                         "В хранилище нет записей за это время."));
    write_form(history, true);
    write_form(history, false);
    html(view->out, "</section>\n");
}

static void write_archive_links(const struct history_page *history, const struct archive *archive)
{
    static const char *const endings[][2] = {{"csv", "CSV"}, {"jsonl", "JSON"}};
    const struct view *view = history->view;
    const struct plot_request *plot = &history->plot;
    /* A record that is stamped with its end belongs to the time before it. */
    const bool is_stamped_late = archive->period != PERIOD_NONE && archive->stamp == STAMP_END;
    const int64_t bounds[] = {plot->span.start + is_stamped_late, plot->span.end - !is_stamped_late};
    html(view->out, "<tr><td>$s</td><td><nav>", archive_in_language(view, plot->device, archive->name));
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        html(view->out, "<a href=\"archive/$s.$s?lang=$s", archive->name, endings[i][0],
             language_names[view->language]);
        for (size_t j = 0; j < COUNT_OF(bounds); j++) {
            char text[TIME_TEXT_SIZE];
            buffer_format(view->out, "&amp;%s=%.19s", j ? "to" : "from",
                          time_format(plot->device->meter.zone, bounds[j], text));
        }
        html(view->out, "\">$s</a>", endings[i][1]);
    }
    html(view->out, "</nav></td></tr>\n");
}

static void write_downloads(const struct history_page *history)
{
    const struct view *view = history->view;
    const struct device_config *device = history->plot.device;
    char month[DATE_TEXT_SIZE];
    html(view->out, "<section><h2>$s</h2>", in_language(view, "Downloads", "Выгрузка"));
    if (history->plot.system)
        statement_links_write(view, device->id, history->plot.system->name,
                              date_text(history->chosen, false, month));
    html(view->out, "<p>$s</p><table>",
         in_language(view, "Records of the time shown:", "Записи за показанное время:"));
    for (size_t i = 0; i < device->meter.model->archive_count; i++)
        write_archive_links(history, &device->meter.model->archives[i]);
    html(view->out, "</table></section>\n");
}

static enum status choose_system(struct history_page *history, struct error *error)
{
    const char *name = query_text(history->view, "system");
    for (size_t i = 0; i < history->systems.count && !history->plot.system; i++) {
        if (!name || strcmp(name, history->systems.items[i].name) == 0) {
            history->plot.system = &history->systems.items[i];
            history->plot.choice = systems_choose(&history->systems, i);
        }
    }
    return history->plot.system || !name
               ? STATUS_OK
               : error_set(error, STATUS_INVALID, "%s has no such system", history->plot.device->id);
}

/* Without a choice, the month of the newest record. */
static enum status choose_time(struct history_page *history, const struct billing_calendar *billing,
                               struct error *error)
{
    const char *day = query_text(history->view, "day"), *month = query_text(history->view, "month");
    int64_t newest = clock_utc();
    if ((day && (month || !day_parse(day, &history->chosen))) ||
        (month && !month_parse(month, &history->chosen)))
        return error_set(error, STATUS_INVALID, "choose either day=2026-11-05 or month=2026-11");
    if (!day && !month) {
        plot_newest_end(history->plot.past, &newest);
        history->chosen = month_of(zone_to_wall(history->plot.device->meter.zone, newest - 1));
    }
    history->plot.hourly = day != NULL;
    history->plot.span = day ? billing_days(billing, history->chosen, history->chosen)
                             : billing_month(billing, history->chosen);
    return held_records_check(history->view->records, error);
}

static enum status write_history(const struct view *view, const struct device_config *device,
                                 const struct device_past *past, struct error *error)
{
    struct billing_calendar billing = billing_open(past);
    struct history_page history = {.view = view,
                                   .plot = {.device = device, .past = past},
                                   .systems = systems_find(device, past_present(past)->settings)};
    const bool is_chosen =
        choose_system(&history, error) == STATUS_OK && choose_time(&history, &billing, error) == STATUS_OK;
    billing_close(&billing);
    if (!is_chosen)
        return error->status;
    page_open(view, device->name, false);
    alerts_write(view, device->id);
    write_plot(&history);
    write_downloads(&history);
    page_close(view);
    return STATUS_OK;
}

enum status view_history(const struct view *view, const struct device_config *device, struct error *error)
{
    struct device_past past;
    enum status status = past_load(view->records, device->id, device, &past, error);
    if (status == STATUS_OK)
        status = write_history(view, device, &past, error);
    past_free(&past);
    return status;
}
