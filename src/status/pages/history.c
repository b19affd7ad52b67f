/* The page of a chosen day or month: its plot and figures, the forms that choose another, and downloads. */
#include "plot.h"

#include "heat2mqtt/util/clock.h"

#include <event2/http.h>

#include <string.h>

struct history_page {
    const struct view *view;
    struct plot_request plot;
    struct system_list systems;
    int64_t chosen; /* the day or the month, as in billing.h */
    int64_t month;  /* the billing month that holds it */
};

void statement_links_write(const struct view *view, const struct device_config *device, const char *system,
                           const char *month, const char *title)
{
    const char *const files[][2] = {
        {"/statement.html", title}, {"/statement.xlsx", "XLSX"}, {"/statement.csv", "CSV"}};
    html(view->out, "<nav class=\"files\">");
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        const char *url = url_and(view, url_of_device(view, device, files[i][0]), "month", month);
        link_write(view, url_and(view, url, "system", system), files[i][1]);
    }
    html(view->out, "</nav>\n");
}

static const char *system_name(const struct history_page *history)
{
    return history->plot.system ? history->plot.system->name : NULL;
}

static const char *url_of_time(const struct history_page *history, const char *system, int64_t wall,
                               bool is_day)
{
    const struct view *view = history->view;
    return url_and(view, url_and(view, url_of_device(view, view->device, "/history"), "system", system),
                   is_day ? "day" : "month", is_day ? day_in_query(view, wall) : month_in_query(view, wall));
}

static void write_step(const struct history_page *history, int step, const char *sign, const char *title)
{
    const bool is_day = history->plot.hourly;
    const int64_t wall =
        is_day ? history->chosen + step * SECONDS_PER_DAY : wall_add_months(history->chosen, step);
    html(history->view->out, "<a href=\"$s\" aria-label=\"$s\">$s</a>",
         url_of_time(history, system_name(history), wall, is_day), title, sign);
}

static void write_steps(const struct history_page *history)
{
    const struct view *view = history->view;
    const struct plot_request *plot = &history->plot;
    const struct zone *zone = view->device->meter.zone;
    html(view->out, "<nav>");
    for (size_t i = 0; history->systems.count > 1 && i < history->systems.count; i++) {
        const struct heat_system *system = &history->systems.items[i];
        choice_write(view, url_of_time(history, system->name, history->chosen, plot->hourly),
                     system_in_language(view, system->name), system == plot->system);
    }
    html(view->out, "</nav><nav class=\"steps\">");
    write_step(history, -1, "‹", in_language(view, "Earlier", "Раньше"));
    html(view->out, "<div><h2>$s</h2><p><time>$s</time> – <time>$s</time></p></div>",
         (plot->hourly ? day_in_language : month_in_language)(view, history->chosen),
         minute_in_language(view, zone, plot->span.start), minute_in_language(view, zone, plot->span.end));
    write_step(history, 1, "›", in_language(view, "Later", "Позже"));
    html(view->out, "</nav>");
}

static void write_form(const struct history_page *history, bool for_day)
{
    const struct view *view = history->view;
    const char *title = for_day ? in_language(view, "Show the day", "Показать сутки")
                                : in_language(view, "Show the month", "Показать месяц");
    form_open(view, "pair");
    hidden_write(view, "system", system_name(history));
    html(
        view->out,
        "<input type=\"$s\" name=\"$s\" value=\"$s\" aria-label=\"$s\" required><button>$s</button></form>\n",
        for_day ? "date" : "month", for_day ? "day" : "month",
        for_day ? day_in_query(view, history->chosen) : month_in_query(view, history->month), title, title);
}

/* Each button sends the same form to its own file, which needs no script. A billing day bears the date
 * on which it begins. */
static void write_archive_form(const struct history_page *history)
{
    const struct view *view = history->view;
    const struct model *model = view->device->meter.model;
    const struct zone *zone = view->device->meter.zone;
    form_open(view, "range");
    hidden_write(view, "billing", "1");
    html(view->out,
         "<label>$s<input type=\"date\" name=\"from\" value=\"$s\"></label>"
         "<label>$s<input type=\"date\" name=\"to\" value=\"$s\"></label>"
         "<label class=\"check\"><input type=\"checkbox\" name=\"units\" value=\"1\" "
         "checked>$s</label><table>",
         in_language(view, "First day", "Первый день"),
         day_in_query(view, zone_to_wall(zone, history->plot.span.start)),
         in_language(view, "Last day", "Последний день"),
         day_in_query(view, zone_to_wall(zone, history->plot.span.end) - SECONDS_PER_DAY),
         in_language(view, "Units in the titles of CSV columns", "Единицы в заголовках столбцов CSV"));
    for (const struct archive *archive = model->archives; archive < model->archives + model->archive_count;
         archive++)
        html(view->out,
             "<tr><td>$s</td><td><button formaction=\"archive/$s.csv\">CSV</button> "
             "<button formaction=\"archive/$s.jsonl\">JSON</button></td></tr>\n",
             archive_in_language(view, archive), archive->name, archive->name);
    html(view->out, "</table></form>");
}

static void write_downloads(const struct history_page *history)
{
    const struct view *view = history->view;
    html(view->out, "<section id=\"downloads\"><h2>$s</h2>", in_language(view, "Downloads", "Выгрузка"));
    if (history->plot.system)
        statement_links_write(view, view->device, system_name(history), month_in_query(view, history->month),
                              in_language(view, "The month's statement", "Ведомость за месяц"));
    write_archive_form(history);
    html(view->out, "</section>\n");
}

static void write_history(const struct history_page *history, const struct plot *plot)
{
    const struct view *view = history->view;
    struct standings list;
    standings_of_device(view->parts, view->site, view->records, view->device, &list);
    page_open(view, view->device->name, PAGE_STILL);
    device_troubles_write(view, list.rows);
    standings_free(&list);
    html(view->out, "<nav>");
    link_write(view, url_of_device(view, view->device, ""), in_language(view, "‹ The meter", "‹ К прибору"));
    html(view->out, "<a href=\"#downloads\">$s</a></nav><div class=\"history\"><section>",
         in_language(view, "Downloads", "Выгрузка"));
    write_steps(history);
    if (plot->series.filled > 0)
        plot_draw(plot);
    else
        html(view->out, "<p class=\"error\">$s</p>",
             in_language(view, "The store has no records of this time.",
                         "В хранилище нет записей за это время."));
    write_form(history, true);
    write_form(history, false);
    html(view->out, "</section>\n");
    if (plot->series.filled > 0) {
        html(view->out, "<section id=\"figures\">");
        plot_list(plot);
        html(view->out, "</section>\n");
    }
    write_downloads(history);
    html(view->out, "</div>");
    page_close(view);
}

static bool choose_system(struct history_page *history)
{
    const struct view *view = history->view;
    const char *name = query_text(view, "system");
    for (size_t i = 0; i < history->systems.count && !history->plot.system; i++) {
        if (!name || strcmp(name, history->systems.items[i].name) == 0) {
            history->plot.system = &history->systems.items[i];
            history->plot.choice = systems_choose(&history->systems, i);
        }
    }
    return history->plot.system || !name ||
           complain(view, HTTP_BADREQUEST,
                    arena_format(view->arena, "%s has no such system.", view->device->id),
                    "У этого прибора нет такой системы.");
}

/* Without a choice, the billing month that holds the newest record. */
static bool choose_time(struct history_page *history, const struct billing_calendar *billing)
{
    const char *day = query_text(history->view, "day"), *month = query_text(history->view, "month");
    if ((day && (month || !day_parse(day, &history->chosen))) ||
        (month && !month_parse(month, &history->month)))
        return complain(history->view, HTTP_BADREQUEST, "Choose either day=2026-11-05 or month=2026-11.",
                        "Выберите либо сутки (day=2026-11-05), либо месяц (month=2026-11).");
    int64_t end = clock_utc();
    if (day) {
        history->plot.span = billing_days(billing, history->chosen, history->chosen);
        end = history->plot.span.end;
    } else if (!month) {
        plot_newest_end(history->plot.past, &end);
    }
    if (!month)
        history->month = wall_add_months(billing_month_ended(billing, end - 1), 1);
    if (!day) {
        history->chosen = history->month;
        history->plot.span = billing_month(billing, history->month);
    }
    history->plot.hourly = day != NULL;
    return true;
}

static bool show_past(const struct view *view, const struct device_past *past)
{
    struct billing_calendar billing = billing_open(past);
    struct history_page history = {.view = view,
                                   .plot = {.device = view->device, .past = past},
                                   .systems = systems_find(view->device, past_present(past)->settings)};
    const bool is_chosen = choose_system(&history) && choose_time(&history, &billing);
    struct error error;
    billing_close(&billing);
    if (!is_chosen)
        return false;
    struct plot plot = plot_read(view, &history.plot);
    const bool is_read =
        held_records_check(view->records, &error) == STATUS_OK || complain_of_store(view, &error);
    if (is_read)
        write_history(&history, &plot);
    series_free(&plot.series);
    return is_read;
}

bool view_history(const struct view *view)
{
    struct device_past past;
    struct error error;
    const bool is_shown = past_load(view->records, view->device->id, view->device, &past, &error) == STATUS_OK
                              ? show_past(view, &past)
                              : complain_of_store(view, &error);
    past_free(&past);
    return is_shown;
}
