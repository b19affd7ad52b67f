/* heat2mqtt audit: prints the audit trail. */
#include "heat2mqtt/store/audit.h"
#include "../cli.h"
#include "heat2mqtt/util/json.h"

struct listing {
    const struct zone *zone;
    bool json;
    size_t rows;
    struct buffer line, text;
};

static void add_json(struct buffer *out, const char *key, const char *json)
{
    json_raw(out, key, json ? json : "null");
}

static void format_json(struct buffer *out, const struct zone *zone, const struct audit_row *row)
{
    json_open(out, NULL);
    json_time(out, "time", zone, row->utc);
    json_string(out, "source", row->source);
    json_string(out, "user", row->user);
    json_string(out, "device", row->device);
    json_string(out, "command", row->command);
    add_json(out, "id", row->id);
    json_string(out, "point", row->point);
    add_json(out, "previous", row->old_value);
    add_json(out, "value", row->new_value);
    json_string(out, "status", row->status);
    json_bool(out, "wrote", row->wrote);
    if (row->written_utc != 0)
        json_time(out, "written", zone, row->written_utc);
    json_string(out, "detail", row->detail);
    json_close(out);
}

static const char *or_dash(const char *text)
{
    return text ? text : "-";
}

static void format_text(struct buffer *out, const struct zone *zone, const struct audit_row *row)
{
    char time[TIME_TEXT_SIZE];
    buffer_format(out, "%s  %-12s %-12s %-12s %-11s %s", time_format(zone, row->utc, time), row->source,
                  or_dash(row->user), or_dash(row->device), row->status, row->command);
    if (row->point)
        buffer_format(out, " %s", row->point);
    if (row->old_value || row->new_value)
        buffer_format(out, " %s -> %s", or_dash(row->old_value), or_dash(row->new_value));
    if (row->id)
        buffer_format(out, " id %s", row->id);
    if (row->written_utc != 0)
        buffer_format(out, " written %s", time_format(zone, row->written_utc, time));
    if (row->detail)
        buffer_format(out, " (%s)", row->detail);
    for (size_t i = 0; i < out->size; i++) {
        if ((unsigned char)out->data[i] < ' ')
            out->data[i] = '?';
    }
}

static void add_row(void *context, const struct audit_row *row)
{
    struct listing *listing = context;
    if (listing->rows++ == 0 && !listing->json)
        buffer_format(&listing->text, "%-25s  %-12s %-12s %-12s %-11s %s\n", "time", "source", "user",
                      "device", "status", "command");
    buffer_clear(&listing->line);
    (listing->json ? format_json : format_text)(&listing->line, listing->zone, row);
    buffer_format(&listing->text, "%s\n", listing->line.data);
}

static enum exit_status list(const struct arguments *arguments, const struct site *site)
{
    struct audit_filter filter = {.device = arguments->device, .user = arguments->user};
    if (cli_date_range(arguments, site->zone, &filter.from_utc, &filter.to_utc) != EXIT_DONE)
        return EXIT_USAGE;
    if (!arguments->from)
        filter.from_utc = INT64_MIN;
    if (!arguments->to)
        filter.to_utc = INT64_MAX;
    struct error error;
    struct database *database = audit_open(site->state_dir, false, &error);
    if (!database)
        return cli_fail(&error);
    struct listing listing = {.zone = site->zone, .json = arguments->json};
    const enum status status = audit_each(database, &filter, add_row, &listing, &error);
    if (status == STATUS_OK && listing.rows == 0)
        fputs("The audit trail has no such entries.\n", stderr);
    buffer_free(&listing.line);
    audit_close(database);
    /* Only with the store closed: a pager may keep this waiting for hours. */
    fputs(buffer_string(&listing.text), stdout);
    buffer_free(&listing.text);
    return status == STATUS_OK ? EXIT_DONE : cli_fail(&error);
}

enum exit_status cli_audit(const struct arguments *arguments)
{
    struct site *site = cli_load_leniently(arguments);
    if (!site)
        return EXIT_USAGE;
    const enum exit_status status = list(arguments, site);
    site_release(site);
    return status;
}
