/* Works out what a site's archives take in the store, at the first start and day by day. */
#include "heat2mqtt/store/forecast.h"

#include "heat2mqtt/archive/follower.h"
#include "heat2mqtt/store/sizes.h"

#include <math.h>

#define BYTES_PER_MB (1024.0 * 1024.0)
#define DAYS_PER_YEAR 365.25
#define LONGEST_YEARS 100
/* What no model says: how often a journal gets an entry, and how often a controller without a period records.
 */
#define JOURNAL_ENTRIES_PER_DAY 2
#define UNTIMED_RECORDS_PER_DAY 1440
/* Of a record whose fields only the unit can tell. */
#define BYTES_PER_VALUE 4

/* In bytes. */
struct needs {
    double prints;            /* of two rings of every archive */
    double at_first;          /* full archives of what is permanent, and the newest of the others */
    double permanent_per_day; /* days, months and journals */
    double hours_per_day;     /* all other records */
};

static double records_per_day(const struct archive *archive)
{
    if (archive->is_journal)
        return JOURNAL_ENTRIES_PER_DAY;
    if (archive->period == PERIOD_SECONDS)
        return (double)SECONDS_PER_DAY / archive->period_seconds;
    return archive->period == PERIOD_DAY     ? 1
           : archive->period == PERIOD_MONTH ? 12 / DAYS_PER_YEAR
                                             : UNTIMED_RECORDS_PER_DAY;
}

static void add_archive(struct needs *needs, const struct archive *archive)
{
    const size_t least_values = archive->record_size / BYTES_PER_VALUE;
    const double size = (double)store_record_size(
        archive->record_size, archive->fields.count > least_values ? archive->fields.count : least_values);
    const bool is_permanent = archive_is_permanent(archive);
    needs->prints += (double)archive_prints_kept(archive->cells) * STORE_PRINT_SIZE * 9 / 8;
    needs->at_first += size * (is_permanent ? archive->cells : STORE_SPARED_RECORDS);
    *(is_permanent ? &needs->permanent_per_day : &needs->hours_per_day) += size * records_per_day(archive);
}

static struct needs needs_of(const struct site *site)
{
    struct needs needs = {0};
    for (const struct bus_config *bus = site->buses; bus < site->buses + site->bus_count; bus++) {
        for (size_t i = 0; i < bus->device_count; i++) {
            const struct model *model = bus->devices[i].meter.model;
            for (size_t j = 0; j < model->archive_count; j++)
                add_archive(&needs, &model->archives[j]);
        }
    }
    return needs;
}

struct store_limits store_limits_of(const struct site *site)
{
    return (struct store_limits){site->store_limit, site->keep_hourly_days};
}

static void append_span(struct buffer *out, double days)
{
    if (days > LONGEST_YEARS * DAYS_PER_YEAR)
        buffer_format(out, "over %d years", LONGEST_YEARS);
    else if (days >= 2 * DAYS_PER_YEAR)
        buffer_format(out, "about %.0f years", floor(days / DAYS_PER_YEAR));
    else
        buffer_format(out, "about %.0f days", floor(fmax(days, 0)));
}

void store_forecast(const struct site *site, struct buffer *out)
{
    const struct needs needs = needs_of(site);
    const double room = (double)store_history_room(site->store_limit) - needs.prints - needs.at_first;
    if (needs.prints == 0)
        return;
    buffer_format(out, "The store's limit of %g MB", (double)site->store_limit / BYTES_PER_MB);
    if (room <= 0) {
        buffer_text(out, " lasts 0 days once the meters' archives are full.");
        return;
    }
    buffer_text(out, " holds every record for ");
    append_span(out, room / (needs.permanent_per_day + needs.hours_per_day));
    if (needs.permanent_per_day > 0 && needs.hours_per_day > 0) {
        buffer_text(out, ". Then the oldest hours make room, and days, months and journals last ");
        append_span(out, room / needs.permanent_per_day);
    }
    buffer_text(out, needs.permanent_per_day == 0 ? ". Then the oldest make room." : ".");
}

bool store_fits(const struct site *site, struct error *warning)
{
    const struct needs needs = needs_of(site);
    const uint64_t least = store_least_limit((uint64_t)(needs.prints + needs.at_first));
    if (needs.prints == 0 || least <= site->store_limit)
        return true;
    error_set(
        warning, STATUS_FULL,
        "gateway.store_limit_mb is too small to keep these meters' days, months and journals and to remember "
        "which records were published, so their archives may stop; the least limit is store_limit_mb = %g",
        ceil((double)least / BYTES_PER_MB * 4) / 4);
    return false;
}
