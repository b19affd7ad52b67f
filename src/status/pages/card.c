/* One meter: its card on the overview of a small site, and its own page. */
#include "plot.h"

#include <math.h>

#define PLOTTED_HOURS 48

/* A meter that answers but has an alert must not look well. */
void badge_write(const struct view *view, const struct standing *standing)
{
    const char *contact = standing->is_online ? in_language(view, "online", "на связи")
                          : standing->is_between_calls
                              ? in_language(view, "between calls", "между сеансами")
                              : standing_state_title(standing->state, view->language);
    if (standing->state == STANDING_ALERT && (standing->is_online || standing->is_between_calls))
        html(view->out, "<span class=\"badge bad\">$s, $s $n</span>", contact,
             in_language(view, "alerts:", "тревог:"), (double)standing->alert_count);
    else if (standing->state == STANDING_WELL)
        html(view->out, "<span class=\"badge good\">$s</span>", contact);
    else
        html(view->out, "<span class=\"badge$s\">$s</span>",
             standing->state == STANDING_WAITING ? "" : " bad",
             standing_state_title(standing->state, view->language));
}

/* The line's own error is English, and names ports that other buildings share. */
static void write_identity(const struct view *view, const struct standing *standing, const char *title)
{
    const struct model *model = standing->device->meter.model;
    html(view->out, "<p>$s", in_language(view, title, model->title_ru ? model->title_ru : title));
    if (*standing->serial)
        html(view->out, " · № $s", standing->serial);
    if (!isnan(standing->poll.clock_drift))
        html(view->out, in_language(view, " · clock drift $n s", " · уход часов $n с"),
             round(standing->poll.clock_drift) + 0.0);
    if (standing->modem_id && view_is_whole(view))
        html(view->out, in_language(view, " · modem $s", " · модем $s"), standing->modem_id);
    html(view->out, "</p>\n");
    if (standing->poll.error && !standing->is_between_calls && view_is_whole(view) &&
        view->language == LANGUAGE_EN)
        html(view->out, "<p class=\"error\">$s</p>\n", standing->poll.error);
}

static void write_facts(const struct view *view, const struct standing *standing, bool with_notes)
{
    const struct device_config *device = standing->device;
    html(view->out, "<dl class=\"notes\"><dt>$s</dt><dd>",
         in_language(view, "Last contact", "Последняя связь"));
    time_write(view, device->meter.zone, standing->last_heard);
    if (device->meter.model->archive_count > 0) {
        html(view->out, "</dd><dt>$s</dt><dd>", in_language(view, "Newest record", "Последняя запись"));
        time_write(view, device->meter.zone, standing->newest_record);
    }
    if (device->group) {
        html(view->out, "</dd><dt>$s</dt><dd>", in_language(view, "Group", "Группа"));
        link_write(view, url_and(view, url_of(view, ""), "group", device->group), device->group);
    }
    for (size_t i = 0; with_notes && i < device->note_count; i++)
        html(view->out, "</dd><dt>$s</dt><dd>$s", device->notes[i].title, device->notes[i].text);
    html(view->out, "</dd></dl>\n");
}

static const char *archive_trouble(const struct view *view, enum status status)
{
    switch (status) {
    case STATUS_TIMEOUT:
        return in_language(view, "no reply", "нет ответа");
    case STATUS_LINE_DOWN:
        return in_language(view, "no line", "нет связи");
    case STATUS_BAD_REPLY:
        return in_language(view, "bad reply", "неверный ответ");
    case STATUS_FULL:
        return in_language(view, "no room", "нет места");
    case STATUS_CANCELLED:
        return in_language(view, "put off", "отложен");
    default:
        return in_language(view, status_name(status), "не читается");
    }
}

static void write_coverage(const struct view *view, const struct device_config *device,
                           const struct archive_report *report)
{
    const char *name = report->archive->name;
    const char *url = url_of_device(view, device, arena_format(view->arena, "/archive/%s.csv", name));
    struct archive_coverage held = {0};
    struct error error;
    const bool is_told = store_coverage(view->parts->store, device->id, name, &held, &error) == STATUS_OK;
    html(view->out, "<tr><td>");
    link_write(view, url_and(view, url, "units", "1"), archive_in_language(view, report->archive));
    html(view->out, is_told ? "</td><td>$n</td><td>" : "</td><td>?</td><td>", (double)held.records);
    if (held.records > 0)
        html(view->out, "<time>$s</time> – <time>$s</time>",
             day_in_language(view, zone_to_wall(device->meter.zone, held.first_utc)),
             day_in_language(view, zone_to_wall(device->meter.zone, held.last_utc)));
    if (report->backlog > 0)
        html(view->out,
             in_language(view, " <span class=\"badge\">$n to read</span>",
                         " <span class=\"badge\">осталось $n</span>"),
             (double)report->backlog);
    if (report->status != STATUS_OK)
        html(view->out, " <span class=\"badge bad\">$s</span>", archive_trouble(view, report->status));
    html(view->out, "</td></tr>\n");
}

static void write_links(const struct view *view, const struct device_config *device)
{
    html(view->out, "<nav class=\"files\">");
    link_write(view, url_of_device(view, device, "/history"),
               in_language(view, "Days, months and downloads", "Сутки, месяцы и выгрузка"));
    html(view->out, "</nav>");
    if (model_counts_heat(device->meter.model))
        statement_links_write(view, device, NULL, "last",
                              in_language(view, "Latest statement", "Последняя ведомость"));
}

static void write_archives(const struct view *view, const struct standing *standing)
{
    html(view->out, "<table class=\"coverage\"><tr><th>$s</th><th>$s</th><th>$s</th></tr>\n",
         in_language(view, "archive (CSV)", "архив (CSV)"), in_language(view, "records", "записей"),
         in_language(view, "in the store", "в хранилище"));
    for (size_t i = 0; i < standing->poll.archive_count; i++)
        write_coverage(view, standing->device, &standing->poll.archives[i]);
    html(view->out, "</table>\n");
}

static enum status write_hours(const struct view *view, struct plot_request request, struct error *error)
{
    const struct system_list systems = systems_find(request.device, past_present(request.past)->settings);
    if (!plot_newest_end(request.past, &request.span.end))
        return held_records_check(view->records, error);
    request.system = systems.count > 0 ? systems.items : NULL;
    request.choice = systems_choose(&systems, 0);
    request.span.start = request.span.end - PLOTTED_HOURS * SECONDS_PER_HOUR;
    struct plot plot = plot_read(view, &request);
    const enum status status = held_records_check(view->records, error);
    if (status == STATUS_OK && plot.series.filled > 0) {
        plot_draw(&plot);
        if (view->device) { /* the overview's reload would fold them up again */
            html(view->out, "<details><summary>$s</summary>",
                 in_language(view, "Figures by the hour", "Значения по часам"));
            plot_list(&plot);
            html(view->out, "</details>");
        }
    }
    series_free(&plot.series);
    return status;
}

static void write_latest(const struct view *view, const struct device_config *device)
{
    struct device_past past;
    struct error error;
    if (!view->records)
        return;
    if (past_load(view->records, device->id, device, &past, &error) != STATUS_OK ||
        write_hours(view, (struct plot_request){.device = device, .past = &past, .hourly = true}, &error) !=
            STATUS_OK)
        html(view->out, "<p class=\"error\">$s</p>",
             in_language(view, view_is_whole(view) ? error.text : "The records cannot be read now.",
                         "Записи сейчас не удаётся прочитать."));
    past_free(&past);
}

void card_write(const struct view *view, const struct standing *standing)
{
    const struct device_config *device = standing->device;
    html(view->out, "<section class=\"meter\" id=\"meter-$s\"><div class=\"title\"><h2>", device->id);
    link_write(view, url_of_device(view, device, ""), device->name);
    html(view->out, "</h2>");
    badge_write(view, standing);
    html(view->out, "</div>");
    write_identity(view, standing, device_words_read(view, device).title);
    tiles_write(view, standing);
    write_facts(view, standing, false);
    if (standing->poll.archive_count > 0) {
        write_latest(view, device);
        write_links(view, device);
        write_archives(view, standing);
    }
    html(view->out, "</section>\n");
}

void view_device(const struct view *view)
{
    const struct device_config *device = view->device;
    const struct device_words words = device_words_read(view, device);
    struct standings list;
    standings_of_device(view->parts, view->site, view->records, device, &list);
    const struct standing *standing = list.rows;
    page_open(view, device->name, PAGE_STILL);
    device_troubles_write(view, standing);
    html(view->out,
         "<div class=\"halves\"><section class=\"meter\" id=\"meter-$s\"><div class=\"title\"><h2>$s</h2>",
         device->id, device->id);
    badge_write(view, standing);
    html(view->out, "</div>");
    write_identity(view, standing, words.title);
    tiles_write(view, standing);
    write_facts(view, standing, true);
    if (standing->poll.archive_count > 0) {
        write_links(view, device);
        html(view->out, "</section><section>");
        write_latest(view, device);
        html(view->out, "<details><summary>$s</summary>", in_language(view, "Archives", "Архивы"));
        write_archives(view, standing);
        html(view->out, "</details>");
    }
    html(view->out, "</section></div>\n");
    values_write(view, &words);
    page_close(view);
    standings_free(&list);
}
