/* What a scan tells: its progress, its finds, and configuration for them. */
#include "search.h"

#include "heat2mqtt/config/device_rules.h"
#include "heat2mqtt/meter/zone_drift.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/text.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SETTINGS_TEXT_SIZE 80
#define WESTMOST_HOURS (-12)

static const char *describe_settings(const struct scan *scan, const struct line_settings *line,
                                     char text[SETTINGS_TEXT_SIZE])
{
    const char *framing = line->framing == FRAMING_ASCII ? ", ASCII" : "";
    if (scan_sets_speed(scan))
        snprintf(text, SETTINGS_TEXT_SIZE, "%s, %" PRIu32 " baud%s, parity %s", framing, line->baud,
                 line->has_seven_bits ? ", 7 data bits" : "", device_parities[line->parity]);
    else
        text_copy(text, SETTINGS_TEXT_SIZE, framing);
    return text;
}

void scan_show_progress(const struct scan *scan, const struct scan_pass *pass, uint32_t address)
{
    uint32_t done = address - pass->first_address;
    uint32_t total = 0;
    for (const struct scan_pass *other = scan->passes; other < scan->passes + scan->pass_count; other++) {
        const uint32_t size = other->last_address + 1U - other->first_address;
        if (other == pass || scan_needs(scan, other)) {
            total += size;
            done += other < pass ? size : 0;
        }
    }
    const struct scan_setting *setting = pass->setting;
    char settings[SETTINGS_TEXT_SIZE];
    char what[128];
    snprintf(what, sizeof what, "%s%s",
             setting->wire->is_open_standard ? setting->wire->name : setting->model->name,
             describe_settings(scan, &setting->line, settings));
    for (size_t i = 0; setting->wire->is_open_standard && i < strlen(setting->wire->name); i++)
        what[i] = (char)tolower((unsigned char)what[i]); /* as the models' names are */
    scan->observer.progress(scan->observer.context, what, done, total);
}

/* A meter's text must not end a comment's line or drive the terminal. */
static void append_labelled(struct buffer *out, const char *label, const char *text)
{
    if (*text)
        buffer_format(out, ", %s ", label);
    for (; *text; text++)
        buffer_char(out, (char)((unsigned char)*text < ' ' || *text == '\x7F' ? '?' : *text));
}

/* False for a clock that is right in no zone of whole hours. */
static bool zone_of(const struct scan_find *find, int *hours)
{
    *hours = drift_in_zones(find->clock_offset);
    return find->has_clock && *hours >= WESTMOST_HOURS &&
           (*hours != 0 || fabs(find->clock_offset) <= ZONE_DRIFT_TOLERANCE);
}

static bool keeps_hosts_time(const struct scan_find *find)
{
    struct error error;
    const struct zone *zone = zone_find(NULL, &error);
    const int64_t now = clock_utc();
    return zone && fabs(find->clock_offset - (double)(zone_to_wall(zone, now) - now)) <= ZONE_DRIFT_TOLERANCE;
}

static void describe_clock(const struct scan_find *find, struct buffer *out)
{
    int hours = 0;
    const struct date shown = date_from_wall(find->clock_wall);
    if (zone_of(find, &hours))
        buffer_format(out, ", clock at UTC%+03d:00%s", hours,
                      keeps_hosts_time(find) ? "" : ", which is not this host's timezone");
    else if (find->has_clock && !keeps_hosts_time(find))
        buffer_format(out, ", clock at %04d-%02d-%02d %02d:%02d, which is not this host's time", shown.year,
                      shown.month, shown.day, shown.hour, shown.minute);
}

static void describe_find(const struct scan *scan, const struct scan_find *find, struct buffer *out)
{
    char settings[SETTINGS_TEXT_SIZE];
    if (find->model)
        buffer_text(out, find->model->name);
    else
        buffer_format(out, "an unknown %s device", find->wire->name);
    buffer_format(out, " at address %s%s%s", address_text(find->address).text,
                  find->answers_any_address ? " (it answers any)" : "",
                  describe_settings(scan, &find->line, settings));
    append_labelled(out, "serial", find->identity.serial);
    append_labelled(out, "firmware", find->identity.firmware);
    describe_clock(find, out);
}

void scan_report_find(const struct scan *scan, const struct scan_find *find)
{
    struct buffer text = {0};
    describe_find(scan, find, &text);
    scan->observer.found(scan->observer.context, buffer_string(&text));
    buffer_free(&text);
}

static bool has_parity(const struct scan_find *find)
{
    return find->line.parity == PARITY_EVEN || find->line.parity == PARITY_ODD;
}

/* Why the find cannot be polled as it is; NULL when it can. */
static const char *obstacle(const struct scan *scan, const struct scan_find *find)
{
    if (!find->model)
        return "Describe it in a model file (docs/model-files.md), and name that here.";
    for (const struct scan_find *other = scan->finds; other < scan->finds + scan->find_count; other++) {
        if (other < find && other->wire == find->wire && address_clashes(other->address, find->address))
            return "Its address is taken: give it another with `heat2mqtt assign-address`.";
        if (find->wire->marks_address && has_parity(other))
            return "It cannot share a bus with a meter that uses parity: give it a port of its own.";
    }
    return NULL;
}

static void write_device(const struct scan *scan, const struct scan_find *find, const char *start,
                         struct buffer *out)
{
    const char *model = find->model ? find->model->name : "my-model";
    const struct address_text address = address_text(find->address);
    const char *quote = address_is_plain(find->address) ? "" : "\"";
    buffer_format(out, "    %s{ id = \"%s-%s\"; model = \"%s\"; %s = %s%s%s;", start, model, address.text,
                  model, address_key(find->address), quote, address.text, quote);
    if (scan_sets_speed(scan) || scan->request.baud > 0)
        buffer_format(out, " baud = %" PRIu32 ";", find->line.baud);
    if (!find->wire->marks_address && (!find->model || find->line.parity != find->model->line.parity) &&
        scan_sets_speed(scan))
        buffer_format(out, " parity = \"%s\";", device_parities[find->line.parity]);
    if (find->line.framing == FRAMING_ASCII)
        buffer_format(out, " framing = \"ascii\";%s", find->line.has_seven_bits ? " data_bits = 7;" : "");
    if (find->model && 3 * find->latency_ms > 2 * find->model->timeout_ms)
        buffer_format(out, " timeout_ms = %" PRIu32 ";", 2 * find->latency_ms);
    /* These names count westwards: Etc/GMT-5 is five hours ahead of UTC. */
    int hours = 0;
    if (zone_of(find, &hours) && !keeps_hosts_time(find))
        buffer_format(out, " timezone = \"Etc/GMT%+d\";", -hours);
    buffer_text(out, " }");
}

static void write_devices(const struct scan *scan, struct buffer *out)
{
    size_t usable = 0;
    for (size_t i = 0; i < scan->find_count; i++)
        usable += !obstacle(scan, &scan->finds[i]);
    for (const struct scan_find *find = scan->finds; find < scan->finds + scan->find_count; find++) {
        const char *advice = obstacle(scan, find);
        buffer_text(out, "    # ");
        describe_find(scan, find, out);
        buffer_char(out, '\n');
        if (advice)
            buffer_format(out, "    # %s\n", advice);
        write_device(scan, find, advice ? "# " : "", out);
        buffer_text(out, !advice && --usable > 0 ? ",\n" : "\n");
    }
}

static void write_text_key(struct buffer *out, const char *key, const char *text)
{
    buffer_format(out, "%s = \"", key);
    for (; *text; text++)
        buffer_format(out, "%s%c", *text == '"' || *text == '\\' ? "\\" : "", *text);
    buffer_text(out, "\";\n");
}

void scan_write_config(const struct scan *scan, struct buffer *out)
{
    char host[256] = {0};
    gethostname(host, sizeof host - 1);
    host[strcspn(host, ".")] = '\0';
    buffer_format(out,
                  "# Save this as /etc/heat2mqtt/heat2mqtt.cfg, or add the bus to the file that you have.\n"
                  "gateway = { id = \"%s\"; };\n"
                  "mqtt = { url = \"tcp://127.0.0.1:1883\"; };\n",
                  text_is_id(host) ? host : "gateway");
    char *folder = scan->request.models_dir ? realpath(scan->request.models_dir, NULL) : NULL;
    if (folder)
        write_text_key(out, "models_dir", folder);
    free(folder);
    buffer_text(out, "buses = ( {\n  ");
    write_text_key(out, "port", scan->request.port);
    buffer_format(out, "%s  devices = (\n", scan->request.adds_ninth_bit ? "  adds_ninth_bit = true;\n" : "");
    write_devices(scan, out);
    buffer_text(out, "  );\n} );\n");
}

/* The lowest baud rate of the plan above `floor`; 0 when there is none. */
static uint32_t next_rate(const struct scan *scan, uint32_t floor)
{
    uint32_t next = 0;
    for (const struct scan_pass *pass = scan->passes; pass < scan->passes + scan->pass_count; pass++) {
        const uint32_t rate = pass->setting->line.baud;
        if (rate > floor && (next == 0 || rate < next))
            next = rate;
    }
    return next;
}

static void list_rates(const struct scan *scan, bool begun, const char *heading, struct buffer *out)
{
    size_t listed = 0;
    for (uint32_t rate = next_rate(scan, 0); rate > 0; rate = next_rate(scan, rate)) {
        bool any_begun = false;
        bool all_done = true;
        for (const struct scan_pass *pass = scan->passes; pass < scan->passes + scan->pass_count; pass++) {
            any_begun |= pass->setting->line.baud == rate && pass->is_begun;
            all_done &= pass->setting->line.baud != rate || pass->is_done;
        }
        if (!all_done && any_begun == begun)
            buffer_format(out, "%s%" PRIu32, listed++ == 0 ? heading : ", ", rate);
    }
    buffer_text(out, listed > 0 ? " baud; " : "");
}

void scan_list_untried(const struct scan *scan, struct buffer *out)
{
    if (!scan_sets_speed(scan))
        return;
    list_rates(scan, false, "not tried: ", out);
    list_rates(scan, true, "tried for some addresses or models only: ", out);
}
