/* The frame of every page, the page of an error, and what lists and forms share. */
#include "parts.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/text.h"

#include <event2/http.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define ROWS_PER_PAGE 200

void link_write(const struct view *view, const char *url, const char *text)
{
    html(view->out, "<a href=\"$s\">$s</a>", url, text);
}

void choice_write(const struct view *view, const char *url, const char *text, bool is_present)
{
    html(view->out, is_present ? "<a href=\"$s\" aria-current=\"true\">$s</a>" : "<a href=\"$s\">$s</a>", url,
         text);
}

void time_write(const struct view *view, const struct zone *zone, int64_t utc)
{
    html(view->out, "<time>$s</time> <small>$s</small>", minute_in_language(view, zone, utc),
         age_in_language(view, utc));
}

static void write_header(const struct view *view, enum page_motion motion)
{
    html(view->out, "<header><a class=\"site\" href=\"$s\">$s</a><nav>", url_of(view, ""), view->site->id);
    link_write(view, url_of(view, ""), in_language(view, "Meters", "Приборы"));
    link_write(view, url_of(view, "alerts"), in_language(view, "Alerts", "Тревоги"));
    link_write(view, url_of(view, "summary"), in_language(view, "Summary", "Сводка"));
    link_write(view, url_with(view, "lang", in_language(view, "ru", "en")),
               in_language(view, "Русский", "English"));
    html(view->out, "</nav><p>$s <time>$s</time>", in_language(view, "As of", "На"),
         minute_in_language(view, view->site->zone, clock_utc()));
    if (motion == PAGE_STILL)
        link_write(view, url_with(view, "lang", language_names[view->language]),
                   in_language(view, "Refresh", "Обновить"));
    html(view->out, "</p></header>");
}

void page_open(const struct view *view, const char *title, enum page_motion motion)
{
    html(view->out,
         "<!DOCTYPE html>\n<html lang=\"$s\"><head><meta charset=\"utf-8\">"
         "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">",
         language_names[view->language]);
    html(view->out, motion == PAGE_REFRESHES ? "<meta http-equiv=\"refresh\" content=\"15\">" : "");
    html(view->out,
         "<title>$s · heat2mqtt</title><link rel=\"icon\" href=\"data:,\">"
         "<link rel=\"stylesheet\" href=\"$sstyle.css\"></head><body>\n",
         title ? title : view->site->id, view->root);
    write_header(view, motion);
    html(view->out, title ? "<main><h1>$s</h1>\n" : "<main>\n", title);
}

void page_close(const struct view *view)
{
    const double minutes = floor((double)(clock_now_us() - view->parts->started_us) / US_PER_SECOND / 60);
    html(view->out,
         in_language(view, "</main><footer>heat2mqtt $s · up $n h $n min",
                     "</main><footer>heat2mqtt $s · работает $n ч $n мин"),
         HEAT2MQTT_VERSION, floor(minutes / 60), fmod(minutes, 60));
    html(view->out, view->user ? " · $s" : "", view->user ? view->user->name : "");
    html(view->out, "</footer></body></html>\n");
}

bool complain(const struct view *view, int code, const char *english, const char *russian)
{
    *view->complaint = (struct complaint){code, arena_string(view->arena, english), russian};
    return false;
}

bool complain_of_store(const struct view *view, const struct error *error)
{
    return complain(view, HTTP_SERVUNAVAIL,
                    view_is_whole(view) ? error->text : "The records cannot be read now; try again later.",
                    "Записи сейчас не удаётся прочитать. Повторите позже; причина названа в журнале шлюза.");
}

void view_complaint(const struct view *view)
{
    const struct complaint *complaint = view->complaint;
    page_open(view,
              complaint->code == HTTP_NOTFOUND ? in_language(view, "Not found", "Не найдено")
              : complaint->code == HTTP_SERVUNAVAIL
                  ? in_language(view, "Not available now", "Сейчас недоступно")
                  : in_language(view, "Not understood", "Запрос не понят"),
              PAGE_STILL);
    html(view->out, "<section class=\"complaint\"><p>$s</p><nav>",
         in_language(view, complaint->english, complaint->russian));
    if (view->device)
        link_write(view, url_of_device(view, view->device, ""),
                   arena_format(view->arena, "‹ %s", view->device->name));
    link_write(view, url_of(view, ""), in_language(view, "‹ All meters", "‹ Все приборы"));
    html(view->out, "</nav></section>\n");
    page_close(view);
}

/* A list may have shrunk since the link to one of its later pages was made, so that gives its last. */
bool page_rows_choose(const struct view *view, size_t count, struct page_rows *rows)
{
    const char *text = query_text(view, "page");
    const size_t number = !text ? 1 : text[strspn(text, "0123456789")] ? 0 : strtoul(text, NULL, 10);
    if (number == 0)
        return complain(view, HTTP_BADREQUEST, "Choose page=1 or a higher number.",
                        "Номер страницы должен быть целым числом от 1.");
    rows->pages = count > 0 ? (count + ROWS_PER_PAGE - 1) / ROWS_PER_PAGE : 1;
    rows->number = number < rows->pages ? number : rows->pages;
    rows->first = (rows->number - 1) * ROWS_PER_PAGE;
    rows->end = rows->number < rows->pages ? rows->first + ROWS_PER_PAGE : count;
    return true;
}

void pager_write(const struct view *view, const struct page_rows *rows)
{
    if (rows->pages == 1)
        return;
    html(view->out, "<nav class=\"pager\"><span>$s</span>", in_language(view, "Page", "Страница"));
    for (size_t number = 1; number <= rows->pages; number++) {
        const char *text = arena_format(view->arena, "%zu", number);
        choice_write(view, url_with(view, "page", text), text, number == rows->number);
    }
    html(view->out, "</nav>\n");
}

void hidden_write(const struct view *view, const char *key, const char *text)
{
    if (text)
        html(view->out, "<input type=\"hidden\" name=\"$s\" value=\"$s\">", key, text);
}

void form_open(const struct view *view, const char *class)
{
    html(view->out, "<form class=\"$s\">", class);
    hidden_write(view, "lang", language_names[view->language]);
}

void search_write(const struct view *view, const char *hint)
{
    const char *text = query_text(view, "search");
    html(view->out,
         "<input type=\"search\" name=\"search\" value=\"$s\" placeholder=\"$s\" aria-label=\"$s\">",
         text ? text : "", hint, hint);
}

static int compare_texts(const void *first, const void *second)
{
    return strverscmp(*(const char *const *)first, *(const char *const *)second);
}

void groups_write(const struct view *view)
{
    const char **groups = arena_zeroed(view->arena, view->site->device_count + 1, sizeof *groups);
    const char *chosen = query_text(view, "group");
    size_t count = 0;
    for (size_t i = 0; i < view->site->device_count; i++) {
        const struct device_config *device = view->site->places[i].device;
        if (device->group && user_may_reach(view->user, device->id))
            groups[count++] = device->group;
    }
    if (count == 0)
        return;
    qsort((void *)groups, count, sizeof *groups, compare_texts);
    html(view->out, "<select name=\"group\" aria-label=\"$s\"><option value=\"\">$s</option>",
         in_language(view, "Group", "Группа"), in_language(view, "All groups", "Все группы"));
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || !text_equal_folded(groups[i], groups[i - 1]))
            html(view->out, "<option value=\"$s\"$s>$s</option>", groups[i],
                 chosen && text_equal_folded(chosen, groups[i]) ? " selected" : "", groups[i]);
    }
    html(view->out, "</select>");
}
