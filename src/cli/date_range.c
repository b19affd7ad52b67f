/* Reads --from and --to. */
#include "cli.h"

static enum exit_status refuse_date(const char *option, const char *text)
{
    cli_note("%s: \"%s\" is not a date; write 2026-01-31 or 31.01.2026, with a time such as 08:00 after it "
             "if you like",
             option, text);
    return EXIT_USAGE;
}

enum exit_status cli_date_range(const struct arguments *arguments, const struct zone *zone, int64_t *from_utc,
                                int64_t *to_utc)
{
    *from_utc = *to_utc = TIME_UNKNOWN;
    if (arguments->from && !time_parse(arguments->from, zone, from_utc))
        return refuse_date("--from", arguments->from);
    if (arguments->to && !time_parse_end(arguments->to, zone, to_utc))
        return refuse_date("--to", arguments->to);
    if (arguments->from && arguments->to && *from_utc > *to_utc)
        return cli_usage("--from %s is after --to %s; swap them", arguments->from, arguments->to);
    return EXIT_DONE;
}
