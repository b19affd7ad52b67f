/* Gathers how devices stand from the poller, the alerts, the live cache and the store. */
#include "glance.h"

#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/store/records.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/text.h"

#include <stdlib.h>

struct gathering {
    const struct gateway_parts *parts; /* may be NULL */
    struct held_records *records;      /* may be NULL */
    struct arena *arena;
};

static void judge(struct standing *standing, const struct alert_report *alerts, bool is_running)
{
    const struct device_report *poll = &standing->poll;
    const bool is_heard = standing->last_heard != TIME_UNKNOWN;
    const bool awaits_call = is_running && standing->modem_id && poll->meter_failure == STATUS_OK;
    standing->is_online = poll->availability == AVAILABILITY_ONLINE;
    standing->is_between_calls =
        !standing->is_online && awaits_call && is_heard && !alerts->is_overdue && !alerts->is_silent;
    const bool is_in_contact = standing->is_online || standing->is_between_calls;
    /* Calls may be too short for a reading, so the meter's last answer does not tell the age of its values.
     */
    const bool are_old =
        standing->values.count > 0 && (double)(clock_utc() - standing->values.utc) > alerts->allowed_quiet;
    standing->are_values_current = standing->is_online || (standing->is_between_calls && !are_old);
    const bool is_untried = awaits_call ? !is_heard
                                        : is_running && poll->availability == AVAILABILITY_UNKNOWN &&
                                              poll->meter_failure == STATUS_OK;
    if (alerts->is_silent)
        standing->state = STANDING_SILENT;
    else if (!is_in_contact && !is_untried)
        standing->state = STANDING_OFFLINE;
    else if (alerts->count > 0)
        standing->state = STANDING_ALERT;
    else
        standing->state = is_in_contact ? STANDING_WELL : STANDING_WAITING;
}

/* The poller knows an archive only once the meter has answered in this run. */
static void find_newest_record(const struct gathering *gathering, struct standing *standing)
{
    for (size_t i = 0; i < standing->poll.archive_count; i++) {
        struct archive_report *report = &standing->poll.archives[i];
        const struct held_range all = {standing->device->id, report->archive->name, 0, INT64_MIN, INT64_MAX};
        int64_t stamp = 0;
        if (report->newest_utc == TIME_UNKNOWN && gathering->records &&
            held_records_last(gathering->records, all, &stamp))
            report->newest_utc = stamp;
        if (report->archive->is_journal || report->newest_utc <= standing->newest_stamp)
            continue;
        int64_t start = 0;
        standing->newest_stamp = report->newest_utc;
        record_interval(standing->device->meter.zone, report->archive, report->newest_utc, &start,
                        &standing->newest_record);
    }
}

static int64_t offline_since(const struct standing *standing, const struct alert_report *alerts)
{
    if (standing->is_online)
        return TIME_UNKNOWN;
    if (standing->poll.lost_utc != TIME_UNKNOWN)
        return standing->poll.lost_utc;
    return standing->last_heard != TIME_UNKNOWN ? standing->last_heard : alerts->watched_utc;
}

/* All that a search looks at. */
static struct standing identify(const struct gathering *gathering, struct device_place place)
{
    const struct modem_config *modem = place.bus->options.modem;
    struct standing standing = {.device = place.device, .bus = place.bus, .serial = ""};
    if (modem) {
        char id[MODEM_SHOWN_SIZE];
        modem_show_bytes(modem->kind, &modem->id, id);
        standing.modem_id = arena_string(gathering->arena, id);
    }
    if (gathering->records)
        standing.serial = held_records_serial(gathering->records, place.device->id, gathering->arena);
    return standing;
}

static void gather(const struct gathering *gathering, struct standing *standing)
{
    const struct gateway_parts *parts = gathering->parts;
    const struct device_config *device = standing->device;
    struct arena *arena = gathering->arena;
    standing->poll = device_report_blank(device, arena);
    standing->values.utc = standing->newest_record = standing->newest_stamp = TIME_UNKNOWN;
    if (parts) {
        poller_report(parts->poller, device, &standing->poll, arena);
        standing->values = live_cache_main_values(parts->cache, device->id, arena);
    }
    const struct alert_report alerts = parts ? alerts_report(parts->alerts, device, arena)
                                             : alerts_report_stored(gathering->records, device, arena);
    if (standing->poll.meter_failure == STATUS_OK) /* a restart or a reload makes the poller forget it */
        standing->poll.meter_failure = alerts.failure;
    standing->is_judged = alerts.is_judged;
    standing->alerts = alerts.active;
    standing->alert_count = alerts.count;
    find_newest_record(gathering, standing);
    standing->last_heard = alerts.heard_utc;
    if (!parts && alerts.heard_utc == TIME_UNKNOWN) /* an earlier release noted no contact */
        standing->last_heard = earlier(standing->newest_stamp, clock_utc());
    judge(standing, &alerts, parts != NULL);
    standing->offline_since = offline_since(standing, &alerts);
    glance_choose(standing, arena);
    /* One device's damaged row must not hide the others' records. */
    if (gathering->records)
        held_records_check(gathering->records, &(struct error){0});
}

static bool is_found(const struct standing *standing, const char *search)
{
    if (!search)
        return true;
    const struct device_config *device = standing->device;
    const char *const texts[] = {device->id,         device->name,     device->group,
                                 standing->modem_id, standing->serial, device->meter.serial};
    struct buffer all = {0};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        buffer_format(&all, "%s\n", texts[i] ? texts[i] : "");
    for (size_t i = 0; i < device->note_count; i++)
        buffer_format(&all, "%s\n", device->notes[i].text);
    const bool is_found = text_search_finds(all.data, search);
    buffer_free(&all);
    return is_found;
}

static size_t rank_at(const struct standing *standing, size_t index)
{
    return index < standing->alert_count ? standing->alerts[index].rank : SIZE_MAX;
}

static int compare_rows(const void *first, const void *second)
{
    const struct standing *one = first, *other = second;
    if (one->state != other->state)
        return one->state < other->state ? -1 : 1;
    for (size_t i = 0; i < one->alert_count || i < other->alert_count; i++) {
        if (rank_at(one, i) != rank_at(other, i))
            return rank_at(one, i) < rank_at(other, i) ? -1 : 1;
    }
    if (one->state <= STANDING_OFFLINE && one->last_heard != other->last_heard)
        return one->last_heard < other->last_heard ? -1 : 1; /* TIME_UNKNOWN is the earliest */
    if (one->bus != other->bus)
        return one->bus < other->bus ? -1 : 1;
    return one->device < other->device ? -1 : one->device > other->device;
}

static void list_places(const struct gateway_parts *parts, struct held_records *records,
                        const struct device_place *places, size_t count, const struct standing_filter *filter,
                        struct standings *list)
{
    *list = (struct standings){0};
    list->rows = arena_zeroed(&list->arena, count, sizeof *list->rows);
    const struct gathering gathering = {parts, records, &list->arena};
    for (const struct device_place *place = places; place < places + count; place++) {
        if (!user_may_reach(filter->user, place->device->id) ||
            !device_in_group(place->device, filter->group))
            continue;
        struct standing standing = identify(&gathering, *place);
        if (!is_found(&standing, filter->search))
            continue;
        gather(&gathering, &standing);
        list->counts[standing.state]++;
        list->total++;
        if (filter->states == 0 || filter->states >> standing.state & 1)
            list->rows[list->count++] = standing;
    }
    qsort(list->rows, list->count, sizeof *list->rows, compare_rows);
}

void standings_list(const struct gateway_parts *parts, const struct site *site,
                    const struct standing_filter *filter, struct standings *list)
{
    struct held_records *records =
        filter->skips_store ? NULL : held_records_open(site->state_dir, &(struct error){0});
    list_places(parts, records, site->places, site->device_count, filter, list);
    held_records_close(records);
}

void standings_of_device(const struct gateway_parts *parts, const struct site *site,
                         struct held_records *records, const struct device_config *device,
                         struct standings *list)
{
    struct device_place place = {0};
    place.device = site_device(site, device->id, &place.bus);
    list_places(parts, records, &place, 1, &(struct standing_filter){0}, list);
}

void standings_free(struct standings *list)
{
    arena_free(&list->arena);
    *list = (struct standings){0};
}
