#include "cli.h"

static bool read_bound(const char *option, const char *text, const struct zone *zone, int64_t *utc,
                       bool *date_only)
{
    *utc = TIME_UNKNOWN;
    *date_only = false;
    if (!text || time_parse(text, zone, utc, date_only))
        return true;
    cli_note("%s: \"%s\" is not a date; write 2026-01-31 or 31.01.2026, with a time such as 08:00 after it "
             "if you like",
             option, text);
    return false;
}

enum exit_status cli_date_range(const struct arguments *arguments, const struct zone *zone, int64_t *from_utc,
                                int64_t *to_utc)
{
    bool date_only = false;
    if (!read_bound("--from", arguments->from, zone, from_utc, &date_only) ||
        !read_bound("--to", arguments->to, zone, to_utc, &date_only))
        return EXIT_USAGE;
    if (date_only) {
        const int64_t day = zone_to_wall(zone, *to_utc) / SECONDS_PER_DAY;
        *to_utc = zone_to_utc(zone, (day + 1) * SECONDS_PER_DAY, TIME_UNKNOWN) - 1;
    }
    if (arguments->from && arguments->to && *from_utc > *to_utc)
        return cli_usage("--from %s is after --to %s; swap them", arguments->from, arguments->to);
    return EXIT_DONE;
}
