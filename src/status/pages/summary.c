/* The billing day: every system's month, with those that need a look first. */
#include "parts.h"

#include <string.h>

static const char *const state_classes[SUMMARY_STATES] = {[SUMMARY_FAILED] = "silent",
                                                          [SUMMARY_NO_DATA] = "silent",
                                                          [SUMMARY_INCOMPLETE] = "offline",
                                                          [SUMMARY_HAS_FINDINGS] = "alert",
                                                          [SUMMARY_SOUND] = "ok"};

static const char *with_query(const struct view *view, const char *url, const char *const *keys)
{
    for (; *keys; keys++)
        url = url_and(view, url, *keys, query_text(view, *keys));
    return url;
}

const char *url_of_summary(const struct view *view, const char *path)
{
    return with_query(view, url_of(view, path),
                      (const char *[]){"month", "from", "to", "group", "system", NULL});
}

/* TIME_UNKNOWN for a period of days, and where meters' billing days give them different last months. */
static int64_t common_month(const struct summary *summary)
{
    int64_t month =
        summary->request.each.period == STATEMENT_MONTH ? summary->request.each.first : TIME_UNKNOWN;
    for (const struct summary_row *row = summary->rows; row < summary->rows + summary->count; row++) {
        if (month != TIME_UNKNOWN && row->month != TIME_UNKNOWN && row->month != month)
            return TIME_UNKNOWN;
        month = row->month == TIME_UNKNOWN ? month : row->month;
    }
    return month;
}

static const char *period_title(const struct view *view, const struct summary *summary, int64_t month)
{
    const struct statement_request *each = &summary->request.each;
    if (each->period == STATEMENT_DAYS)
        return arena_format(view->arena, "%s – %s", day_in_language(view, each->first),
                            day_in_language(view, each->last));
    return month == TIME_UNKNOWN
               ? in_language(view, "each meter's last month", "последний месяц каждого прибора")
               : month_in_language(view, month);
}

static void write_form(const struct view *view, int64_t month)
{
    form_open(view, "filters");
    html(view->out,
         "<input type=\"month\" name=\"month\" value=\"$s\" placeholder=\"2026-11\" aria-label=\"$s\">",
         month == TIME_UNKNOWN ? "" : month_in_query(view, month), in_language(view, "Month", "Месяц"));
    groups_write(view);
    html(view->out, "<button>$s</button></form>\n", in_language(view, "Show", "Показать"));
}

static void write_counts(const struct view *view, const struct summary *summary)
{
    html(view->out, "<div class=\"counts\">");
    for (enum summary_state state = 0; state < SUMMARY_STATES; state++) {
        if (summary->counts[state] > 0)
            html(view->out, "<span class=\"$s\"><strong>$n</strong> $s</span>", state_classes[state],
                 (double)summary->counts[state], summary_state_title(state, view->language));
    }
    for (const struct summary_total *total = summary->totals; total < summary->totals + summary->total_count;
         total++) {
        char text[TIME_TEXT_SIZE];
        const char *month = summary_mixes_months(summary) ? summary_month_text(total->month, text) : NULL;
        html(view->out, "<span class=\"sum\">$s$s<strong>$s</strong> $s $s</span>", month ? month : "",
             month ? ": " : "", decimals_in_language(view, total->amounts[ENERGY], 3),
             unit_in_language(view, total->energy_unit),
             total->complete ? in_language(view, "in all", "всего")
                             : in_language(view, "known so far", "по имеющимся данным"));
    }
    html(view->out, "</div>\n");
}

static void write_files(const struct view *view)
{
    static const char *const files[][3] = {{"summary.xlsx", "XLSX", "XLSX"},
                                           {"summary.csv", "CSV", "CSV"},
                                           {"summary.json", "JSON", "JSON"},
                                           {"summary.html", "To print", "Для печати"}};
    html(view->out, "<div class=\"halves\"><nav class=\"pager\"><span>$s</span>",
         in_language(view, "Summary", "Сводка"));
    for (size_t i = 0; i < COUNT_OF(files); i++)
        link_write(view, url_of_summary(view, files[i][0]), files[i][1 + view->language]);
    html(view->out, "</nav><nav class=\"pager\"><span>$s</span>",
         in_language(view, "All statements", "Все ведомости"));
    link_write(view, url_of_summary(view, "statements.xlsx"), "XLSX");
    link_write(view, url_of_summary(view, "statements.html"), in_language(view, "To print", "Для печати"));
    html(view->out, "</nav></div>\n");
}

/* A row without a statement leads to its meter, where the cause can be seen. */
static const char *url_of_row(const struct view *view, const struct summary_row *row)
{
    if (row->reason)
        return url_of_device(view, row->device, "");
    const char *url =
        url_and(view, url_of_device(view, row->device, "/statement.html"), "system", row->system);
    return row->month == TIME_UNKNOWN ? with_query(view, url, (const char *[]){"from", "to", NULL})
                                      : url_and(view, url, "month", month_in_query(view, row->month));
}

static void write_row(const struct view *view, const struct summary_row *row, const char *const titles[2])
{
    const struct device_config *device = row->device;
    struct buffer remarks = {0};
    summary_remarks(&remarks, row, view->language);
    html(view->out, "<tr class=\"$s\"><td class=\"name\">", state_classes[row->state]);
    link_write(view, url_of_row(view, row), device->name);
    html(view->out, "<small>$s", device->id);
    html(view->out, row->system ? " · $s" : "", row->system ? system_in_language(view, row->system) : "");
    html(view->out, device->group ? " · $s" : "", device->group);
    html(
        view->out,
        "</small></td><td class=\"state\"><div><strong class=\"$s\">$s</strong> <small>$s</small></div></td>",
        row->state == SUMMARY_SOUND ? "good" : "bad", summary_state_title(row->state, view->language),
        buffer_string(&remarks));
    html(view->out, "<td data-title=\"$s\">", titles[0]);
    if (row->span.start != TIME_UNKNOWN)
        html(view->out, "<time>$s</time> – <time>$s</time>",
             day_in_language(view, zone_to_wall(row->zone, row->span.start)),
             day_in_language(view, zone_to_wall(row->zone, row->span.end - 1)));
    html(view->out, "</td><td class=\"heat\" data-title=\"$s\"><strong>$s</strong> $s</td></tr>\n", titles[1],
         decimals_in_language(view, row->total.values[ENERGY], 3), unit_in_language(view, row->energy_unit));
    buffer_free(&remarks);
}

static void write_rows(const struct view *view, const struct summary *summary, const struct page_rows *rows)
{
    const char *const titles[] = {in_language(view, "Period", "Период"), in_language(view, "Heat", "Тепло")};
    size_t place = 0;
    html(view->out,
         "<table class=\"list\" id=\"summary\"><thead><tr><th>$s</th><th>$s</th><th>$s</th><th "
         "class=\"heat\">$s</th>"
         "</tr></thead><tbody>\n",
         in_language(view, "Statement", "Ведомость"), in_language(view, "State", "Состояние"), titles[0],
         titles[1]);
    for (enum summary_state state = 0; state < SUMMARY_STATES; state++) {
        for (const struct summary_row *row = summary->rows; row < summary->rows + summary->count; row++) {
            if (row->state == state && place >= rows->first && place < rows->end)
                write_row(view, row, titles);
            place += row->state == state;
        }
    }
    html(view->out, "</tbody></table>\n");
    pager_write(view, rows);
}

bool view_summary(const struct view *view, const struct summary *summary)
{
    const int64_t month = common_month(summary);
    struct page_rows rows;
    if (!page_rows_choose(view, summary->count, &rows))
        return false;
    page_open(view,
              arena_format(view->arena, "%s: %s", in_language(view, "Summary", "Сводка"),
                           period_title(view, summary, month)),
              PAGE_STILL);
    write_form(view, month);
    if (summary->count > 0) {
        write_counts(view, summary);
        write_files(view);
        write_rows(view, summary, &rows);
    } else {
        html(view->out, "<p class=\"well waits\">$s</p>\n",
             in_language(view, "There are no heat meters here.", "Здесь нет теплосчётчиков."));
    }
    page_close(view);
    return true;
}
