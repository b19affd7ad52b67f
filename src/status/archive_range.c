/* Turns typed dates and times, or billing days, into the stamps of an archive's records. */
#include "archive_range.h"

#include "heat2mqtt/report/billing.h"

/* Some meters write a record a few seconds off the hour. */
#define STRAY_SECONDS 59

/* From a bound between two days to the bound between their records' stamps. */
static int64_t stamp_lag(const struct archive *archive)
{
    if (archive->period == PERIOD_NONE)
        return 0;
    const bool is_brief = archive->period == PERIOD_SECONDS && archive->period_seconds <= 2 * STRAY_SECONDS;
    const int64_t stray = is_brief ? archive->period_seconds / 2 : STRAY_SECONDS;
    return archive->stamp == STAMP_START ? -stray : stray + 1 - archive_stamp_rest(archive);
}

static const char *range_name(const struct view *view, const char *from, const char *to)
{
    if (from && to)
        return arena_format(view->arena, ".%s_%s", from, to);
    return from || to ? arena_format(view->arena, ".%s-%s", from ? "from" : "to", from ? from : to) : "";
}

/* The date alone where the range takes in that whole day. */
static const char *bound_name(const struct view *view, int64_t utc, bool is_end)
{
    const int64_t wall = zone_to_wall(view->device->meter.zone, utc);
    const struct date date = date_from_wall(wall);
    return (wall + is_end) % SECONDS_PER_DAY == 0
               ? day_in_query(view, wall)
               : arena_format(view->arena, "%sT%02d%02d", day_in_query(view, wall), date.hour, date.minute);
}

/* A typed time is a stamp. A date alone is the whole day, whose last record may bear the next date. */
static int64_t typed_lag(const struct archive *archive, const char *text)
{
    return archive->stamp == STAMP_END && day_parse(text, &(int64_t){0}) ? stamp_lag(archive) : 0;
}

/* A reversed range is empty and no fault, since a program may ask from after its newest record until now. */
static bool choose_typed(const struct view *view, struct download_request *wanted, const char **name)
{
    const char *from = query_text(view, "from"), *to = query_text(view, "to");
    if ((from && !time_parse(from, wanted->zone, &wanted->from_utc)) ||
        (to && !time_parse_end(to, wanted->zone, &wanted->to_utc)))
        return complain(view, HTTP_BADREQUEST, "Write from and to as 2026-11-05 or 2026-11-05T08:00.",
                        "Укажите начало и конец в таком виде: 2026-11-05 или 2026-11-05T08:00.");
    *name = range_name(view, from ? bound_name(view, wanted->from_utc, false) : NULL,
                       to ? bound_name(view, wanted->to_utc, true) : NULL);
    wanted->from_utc += from ? typed_lag(wanted->archive, from) : 0;
    wanted->to_utc += to ? typed_lag(wanted->archive, to) : 0;
    return true;
}

static bool find_billing_span(const struct view *view, int64_t first, int64_t last, struct time_span *span)
{
    struct device_past past;
    struct error error;
    enum status status = past_load(view->records, view->device->id, view->device, &past, &error);
    if (status == STATUS_OK) {
        struct billing_calendar billing = billing_open(&past);
        *span = billing_days(&billing, first, last);
        billing_close(&billing);
        status = held_records_check(view->records, &error);
    }
    past_free(&past);
    return status == STATUS_OK || complain_of_store(view, &error);
}

static bool choose_billing_days(const struct view *view, struct download_request *wanted, const char **name)
{
    const char *from = query_text(view, "from"), *to = query_text(view, "to");
    int64_t first = 0, last = 0;
    struct time_span span = {0};
    if ((from && !day_parse(from, &first)) || (to && !day_parse(to, &last)) || (to && last < first))
        return complain(view, HTTP_BADREQUEST,
                        "Choose the billing days as dates, in their order: from=2026-11-05&to=2026-11-20.",
                        "Укажите дни по порядку: первый день не может быть позже последнего.");
    if ((from || to) && !find_billing_span(view, from ? first : last, to ? last : first, &span))
        return false;
    *name = range_name(view, from ? day_in_query(view, first) : NULL, to ? day_in_query(view, last) : NULL);
    if (from)
        wanted->from_utc = span.start + stamp_lag(wanted->archive);
    if (to)
        wanted->to_utc = span.end + stamp_lag(wanted->archive) - 1;
    return true;
}

bool archive_range_choose(const struct view *view, struct download_request *wanted, const char **name)
{
    wanted->from_utc = INT64_MIN;
    wanted->to_utc = INT64_MAX;
    return (query_flag(view, "billing") ? choose_billing_days : choose_typed)(view, wanted, name);
}
