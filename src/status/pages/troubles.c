/* What is wrong with the gateway and with its meters, and since when. */
#include "parts.h"

#include "heat2mqtt/util/clock.h"

#include <string.h>

#define MAX_KINDS 32

/* An alert, a lost contact or a fault of the gateway, in the page's language. */
struct trouble {
    const struct device_config *device; /* NULL for the gateway's */
    const char *type, *title;
    const char *facts, *advice; /* each may be NULL */
    int64_t since_utc;
    const char *message; /* an alert's, as MQTT has it; else NULL */
};

struct trouble_list {
    struct trouble *items;
    size_t count;
};

static void add_gateway_troubles(const struct view *view, struct trouble_list *list)
{
    const struct store_troubles store = store_troubles(view->parts->store);
    if (store.unwritable_utc != TIME_UNKNOWN)
        list->items[list->count++] = (struct trouble){
            .title = in_language(view, "The store cannot be written", "Хранилище не принимает записи"),
            .advice =
                in_language(view, "Free some room on the disk, or check it. Archives wait in the meters.",
                            "Освободите место на диске или проверьте его. Архивы ждут в приборах."),
            .since_utc = store.unwritable_utc};
    if (store.full_utc != TIME_UNKNOWN)
        list->items[list->count++] = (struct trouble){
            .title = in_language(view, "The store is full", "Хранилище заполнено"),
            .advice = in_language(view, "Raise gateway.store_limit_mb. Archives wait in the meters.",
                                  "Увеличьте gateway.store_limit_mb. Архивы ждут в приборах."),
            .since_utc = store.full_utc};
    for (size_t i = 0; i < view->site->destination_count; i++) {
        const struct destination_config *destination = &view->site->destinations[i];
        const int64_t lost_utc = publisher_lost_since(view->parts->publisher, destination->name);
        if (lost_utc != TIME_UNKNOWN)
            list->items[list->count++] = (struct trouble){
                .title = in_language(view, "No connection to the broker", "Нет связи с брокером"),
                .facts = destination->shown_urls[0],
                .advice = in_language(view, "Check the broker and the network. Records wait in the store.",
                                      "Проверьте брокер и сеть. Записи ждут в хранилище."),
                .since_utc = lost_utc};
    }
}

static struct trouble trouble_of_alert(const struct view *view, const struct standing *standing,
                                       const struct active_alert *alert)
{
    const enum language language = view->language;
    return (struct trouble){standing->device,        alert->type,
                            alert->title[language],  arena_format(view->arena, "%s.", alert->facts[language]),
                            alert->advice[language], alert->since_utc,
                            alert->message};
}

/* The alert `silent`, which is a device's first, tells of the lost contact in its place. */
static void add_lost_contact(const struct view *view, const struct standing *standing,
                             struct trouble_list *list)
{
    if (standing->state == STANDING_SILENT)
        list->items[list->count++] = trouble_of_alert(view, standing, standing->alerts);
    else if (standing->state == STANDING_OFFLINE)
        list->items[list->count++] = (struct trouble){standing->device,
                                                      "offline",
                                                      in_language(view, "No contact", "Нет связи"),
                                                      standing_trouble(standing, view->language),
                                                      standing_advice(standing, view->language),
                                                      standing->offline_since,
                                                      NULL};
}

static void add_other_alerts(const struct view *view, const struct standing *standing,
                             struct trouble_list *list)
{
    for (size_t i = standing->state == STANDING_SILENT; i < standing->alert_count; i++)
        list->items[list->count++] = trouble_of_alert(view, standing, &standing->alerts[i]);
}

/* Every lost contact comes before any other alert, since those of a dead meter are old news. */
static struct trouble_list list_troubles(const struct view *view, const struct standing *rows, size_t count,
                                         bool with_gateway)
{
    size_t most = with_gateway ? 2 + view->site->destination_count : 0;
    for (size_t i = 0; i < count; i++)
        most += 1 + rows[i].alert_count;
    struct trouble_list list = {arena_zeroed(view->arena, most + 1, sizeof *list.items), 0};
    if (with_gateway && view_is_whole(view))
        add_gateway_troubles(view, &list);
    for (size_t i = 0; i < count; i++)
        add_lost_contact(view, &rows[i], &list);
    for (size_t i = 0; i < count; i++)
        add_other_alerts(view, &rows[i], &list);
    return list;
}

static const char *since_text(const struct view *view, const struct trouble *trouble)
{
    const struct zone *zone = trouble->device ? trouble->device->meter.zone : view->site->zone;
    return trouble->since_utc == TIME_UNKNOWN
               ? ""
               : arena_format(view->arena, "%s %s", in_language(view, "since", "с"),
                              minute_in_language(view, zone, trouble->since_utc));
}

static void write_trouble(const struct view *view, const struct trouble *trouble)
{
    html(view->out, "<li><div><strong>$s</strong> ", trouble->title);
    if (trouble->device && trouble->device != view->device)
        link_write(view, url_of_device(view, trouble->device, ""), trouble->device->name);
    html(view->out, " <time>$s</time></div>", since_text(view, trouble));
    if (trouble->facts)
        html(view->out, "<p class=\"facts\" title=\"$s\">$s</p>",
             in_language(view, trouble->message ? trouble->message : "", ""), trouble->facts);
    html(view->out, "<p>$s</p></li>\n", trouble->advice ? trouble->advice : "");
}

static void write_all_well(const struct view *view, const struct standings *list)
{
    const size_t waiting = list->counts[STANDING_WAITING];
    if (waiting > 0)
        html(view->out,
             in_language(
                 view, "<p class=\"well waits\">No faults so far. Meters that have yet to answer: $n.</p>\n",
                 "<p class=\"well waits\">Неисправностей пока нет. Ещё не ответили приборов: $n.</p>\n"),
             (double)waiting);
    else if (list->total == 0)
        html(view->out, "<p class=\"well waits\">$s</p>\n",
             in_language(view, "There are no meters yet.", "Приборов пока нет."));
    else
        html(view->out, "<p class=\"well\">$s</p>\n",
             in_language(view, "All is well: every meter is in contact, and there are no alerts.",
                         "Всё в порядке: все приборы на связи, тревог нет."));
}

static void write_list(const struct view *view, const struct trouble *first, const struct trouble *end)
{
    html(view->out, "<section id=\"alerts\"><ul>\n");
    for (const struct trouble *trouble = first; trouble < end; trouble++)
        write_trouble(view, trouble);
    html(view->out, "</ul></section>\n");
}

void troubles_write(const struct view *view, const struct standings *list)
{
    const struct trouble_list troubles = list_troubles(view, list->rows, list->count, true);
    if (troubles.count > 0)
        write_list(view, troubles.items, troubles.items + troubles.count);
    else
        write_all_well(view, list);
}

void device_troubles_write(const struct view *view, const struct standing *standing)
{
    const struct trouble_list troubles = list_troubles(view, standing, 1, true);
    if (troubles.count > 0)
        write_list(view, troubles.items, troubles.items + troubles.count);
}

void trouble_titles_write(const struct view *view, const struct standing *standing)
{
    const struct trouble_list troubles = list_troubles(view, standing, 1, false);
    for (const struct trouble *trouble = troubles.items; trouble < troubles.items + troubles.count; trouble++)
        html(view->out, "<div><strong class=\"bad\" title=\"$s\">$s</strong> <small>$s</small></div>",
             trouble->facts ? trouble->facts : "", trouble->title, since_text(view, trouble));
}

/* The meters that have one kind of trouble. */
struct trouble_kind {
    const struct trouble *oldest;
    const struct device_config *last;
    size_t devices;
};

static size_t sort_into_kinds(const struct trouble_list *troubles, struct trouble_kind kinds[MAX_KINDS])
{
    size_t count = 0;
    for (const struct trouble *trouble = troubles->items; trouble < troubles->items + troubles->count;
         trouble++) {
        size_t at = 0;
        while (trouble->device && at < count && strcmp(kinds[at].oldest->type, trouble->type) != 0)
            at++;
        if (!trouble->device || at == MAX_KINDS)
            continue;
        if (at == count)
            kinds[count++] = (struct trouble_kind){.oldest = trouble};
        if (kinds[at].oldest->since_utc == TIME_UNKNOWN ||
            (trouble->since_utc != TIME_UNKNOWN && trouble->since_utc < kinds[at].oldest->since_utc))
            kinds[at].oldest = trouble;
        kinds[at].devices += kinds[at].last != trouble->device;
        kinds[at].last = trouble->device;
    }
    return count;
}

static void write_kind(const struct view *view, const struct trouble_kind *kind)
{
    const struct trouble *oldest = kind->oldest;
    html(view->out, "<li class=\"kind\"><a href=\"$s\"><strong>$s</strong> <span>$s",
         url_and(view, url_of(view, "alerts"), "type", oldest->type), oldest->title, oldest->device->name);
    if (kind->devices > 1)
        html(view->out, in_language(view, " and $n more", " и ещё $n"), (double)(kind->devices - 1));
    html(view->out, "</span> <time>$s</time></a></li>\n", since_text(view, oldest));
}

void trouble_kinds_write(const struct view *view, const struct standings *list)
{
    const struct trouble_list troubles = list_troubles(view, list->rows, list->count, true);
    struct trouble_kind kinds[MAX_KINDS];
    const size_t count = sort_into_kinds(&troubles, kinds);
    if (troubles.count == 0) {
        write_all_well(view, list);
        return;
    }
    html(view->out, "<section id=\"alerts\"><ul>\n");
    for (size_t i = 0; i < troubles.count && !troubles.items[i].device; i++)
        write_trouble(view, &troubles.items[i]);
    for (size_t i = 0; i < count; i++)
        write_kind(view, &kinds[i]);
    html(view->out, "</ul></section>\n");
}

static void write_kind_choices(const struct view *view, const struct trouble_list *troubles, const char *type)
{
    struct trouble_kind kinds[MAX_KINDS];
    const size_t count = sort_into_kinds(troubles, kinds);
    if (count < 2 && !type)
        return;
    html(view->out, "<nav>");
    choice_write(view, url_with(view, "type", NULL), in_language(view, "All", "Все"), !type);
    for (size_t i = 0; i < count; i++)
        choice_write(view, url_with(view, "type", kinds[i].oldest->type),
                     arena_format(view->arena, "%s: %zu", kinds[i].oldest->title, kinds[i].devices),
                     type && strcmp(type, kinds[i].oldest->type) == 0);
    html(view->out, "</nav>\n");
}

static size_t keep_type(struct trouble_list *troubles, const char *type)
{
    size_t kept = 0;
    for (size_t i = 0; i < troubles->count; i++) {
        if (!type || (troubles->items[i].device && strcmp(type, troubles->items[i].type) == 0))
            troubles->items[kept++] = troubles->items[i];
    }
    return kept;
}

bool view_alerts(const struct view *view)
{
    const char *type = query_text(view, "type");
    struct standings list;
    struct page_rows rows;
    standings_list(view->parts, view->site,
                   &(struct standing_filter){.user = view->user, .skips_store = true}, &list);
    struct trouble_list troubles = list_troubles(view, list.rows, list.count, true);
    page_open(view, in_language(view, "Alerts", "Тревоги"), PAGE_STILL);
    write_kind_choices(view, &troubles, type);
    const bool is_chosen = page_rows_choose(view, keep_type(&troubles, type), &rows);
    if (troubles.count == 0) {
        write_all_well(view, &list);
    } else if (is_chosen && rows.end == 0) {
        html(view->out, "<p class=\"well waits\">$s</p>\n",
             in_language(view, "There are no such alerts now.", "Таких тревог сейчас нет."));
    } else if (is_chosen) {
        write_list(view, troubles.items + rows.first, troubles.items + rows.end);
        pager_write(view, &rows);
    }
    page_close(view);
    standings_free(&list);
    return is_chosen;
}
