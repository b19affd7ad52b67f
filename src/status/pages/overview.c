/* The morning's list: what is wrong, then a card for each of a few meters, or a row for each of many. */
#include "parts.h"

#include <event2/http.h>

#define MAX_CARDS 5

static void write_cards(const struct view *view, const struct standings *list)
{
    page_open(view, NULL, PAGE_REFRESHES);
    troubles_write(view, list);
    html(view->out, "<div class=\"cards\">");
    for (size_t i = 0; i < list->count; i++)
        card_write(view, &list->rows[i]);
    if (view_is_whole(view))
        plumbing_write(view, false);
    html(view->out, "</div>\n");
    page_close(view);
}

static void write_count(const struct view *view, const char *state, const char *title, size_t count,
                        bool is_present)
{
    html(view->out, "<a class=\"$s\" href=\"$s\"",
         count == 0 ? "none"
         : state    ? state
                    : "all",
         url_with(view, "state", state));
    html(view->out, is_present ? " aria-current=\"true\">" : ">");
    html(view->out, "<strong>$n</strong> $s</a>", (double)count, title);
}

static void write_filters(const struct view *view, const struct standings *list, unsigned states)
{
    html(view->out, "<nav class=\"counts\">");
    write_count(view, NULL, in_language(view, "in all", "всего"), list->total, states == 0);
    for (enum standing_state state = 0; state < STANDING_STATES; state++)
        write_count(view, standing_state_names[state], standing_state_title(state, view->language),
                    list->counts[state], states == 1U << state);
    html(view->out, "</nav>\n");
    form_open(view, "filters");
    hidden_write(view, "state", query_text(view, "state"));
    search_write(view, in_language(view, "Name, address or number", "Название, адрес, номер"));
    groups_write(view);
    html(view->out, "<button>$s</button></form>\n", in_language(view, "Find", "Найти"));
}

/* A phone has no room for the table's head, so each time bears its own title there. */
static void write_row(const struct view *view, const struct standing *standing, const char *const titles[2])
{
    const struct device_config *device = standing->device;
    const int64_t times[] = {standing->last_heard, standing->newest_record};
    html(view->out, "<tr class=\"$s\"><td class=\"name\">", standing_state_names[standing->state]);
    link_write(view, url_of_device(view, device, ""), device->name);
    html(view->out, device->group ? "<small>$s · $s</small>" : "<small>$s</small>", device->id,
         device->group);
    html(view->out, "</td><td class=\"state\">");
    if (standing->state == STANDING_WELL || standing->state == STANDING_WAITING)
        badge_write(view, standing);
    trouble_titles_write(view, standing);
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        html(view->out, "</td><td data-title=\"$s\">", titles[i]);
        time_write(view, device->meter.zone, times[i]);
    }
    html(view->out, "</td><td class=\"glance\">");
    glance_write(view, standing);
    html(view->out, "</td></tr>\n");
}

static void write_rows(const struct view *view, const struct standings *list, const struct page_rows *rows)
{
    const char *const titles[] = {in_language(view, "Last contact", "Последняя связь"),
                                  in_language(view, "Newest record", "Последняя запись")};
    if (list->count == 0) {
        html(view->out, "<p class=\"well waits\">$s ",
             in_language(view, "No meter fits this choice.", "Таких приборов нет."));
        link_write(view, url_of(view, ""), in_language(view, "Show all", "Показать все"));
        html(view->out, "</p>\n");
        return;
    }
    html(view->out,
         "<table class=\"list\" "
         "id=\"meters\"><thead><tr><th>$s</th><th>$s</th><th>$s</th><th>$s</th><th>$s</th>"
         "</tr></thead><tbody>\n",
         in_language(view, "Meter", "Прибор"), in_language(view, "State", "Состояние"), titles[0], titles[1],
         in_language(view, "Main values", "Показания"));
    for (size_t i = rows->first; i < rows->end; i++)
        write_row(view, &list->rows[i], titles);
    html(view->out, "</tbody></table>\n");
    pager_write(view, rows);
}

/* Done here, so that one list can serve the top of the page too, which tells of every state. */
static void keep_states(struct standings *list, unsigned states)
{
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (states == 0 || states & 1U << list->rows[i].state)
            list->rows[kept++] = list->rows[i];
    }
    list->count = kept;
}

static bool write_list(const struct view *view, const struct standings *all, struct standings *chosen,
                       unsigned states)
{
    struct page_rows rows;
    page_open(view, NULL, PAGE_STILL);
    trouble_kinds_write(view, all);
    write_filters(view, chosen, states);
    keep_states(chosen, states);
    if (!page_rows_choose(view, chosen->count, &rows))
        return false;
    write_rows(view, chosen, &rows);
    if (view_is_whole(view))
        plumbing_write(view, true);
    page_close(view);
    return true;
}

static bool choose_states(const struct view *view, unsigned *states)
{
    const char *name = query_text(view, "state");
    enum standing_state state = STANDING_WELL;
    struct error error;
    if (name && standing_state_parse(name, &state, &error) != STATUS_OK)
        return complain(view, HTTP_BADREQUEST, error.text,
                        "Такого состояния нет. Выберите его на странице приборов.");
    *states = name ? 1U << state : 0;
    return true;
}

bool view_overview(const struct view *view)
{
    const struct standing_filter filter = {
        .user = view->user, .group = query_text(view, "group"), .search = query_text(view, "search")};
    const bool is_narrowed = filter.group || filter.search;
    struct standings chosen, all = {0};
    unsigned states = 0;
    bool is_written = true;
    if (!choose_states(view, &states))
        return false;
    standings_list(view->parts, view->site, &filter, &chosen);
    if (is_narrowed)
        standings_list(view->parts, view->site,
                       &(struct standing_filter){.user = view->user, .skips_store = true}, &all);
    if (!is_narrowed && states == 0 && chosen.count <= MAX_CARDS)
        write_cards(view, &chosen);
    else
        is_written = write_list(view, is_narrowed ? &all : &chosen, &chosen, states);
    standings_free(&chosen);
    standings_free(&all);
    return is_written;
}
