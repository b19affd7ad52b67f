/* What a scan tells: its progress, its finds, and configuration for them. */
#include "search.h"

#include "heat2mqtt/config/device_rules.h"
#include "heat2mqtt/util/text.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#define SETTINGS_TEXT_SIZE 48

static const char *describe_settings(const struct scan *scan, const struct line_settings *line,
                                     char text[SETTINGS_TEXT_SIZE])
{
    text[0] = '\0';
    if (scan_sets_speed(scan))
        snprintf(text, SETTINGS_TEXT_SIZE, ", %" PRIu32 " baud, parity %s", line->baud,
                 device_parities[line->parity]);
    return text;
}

void scan_show_progress(const struct scan *scan, const struct scan_pass *pass, uint8_t address)
{
    uint32_t done = (uint32_t)(address - pass->first_address);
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
    snprintf(what, sizeof what, "%s%s", setting->family == WIRE_MODBUS ? "modbus" : setting->model->name,
             describe_settings(scan, &setting->line, settings));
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

static void describe_find(const struct scan *scan, const struct scan_find *find, struct buffer *out)
{
    char settings[SETTINGS_TEXT_SIZE];
    buffer_format(out, "%s at address %u%s%s", find->model ? find->model->name : "an unknown Modbus device",
                  find->address, find->answers_any_address ? " (it answers any)" : "",
                  describe_settings(scan, &find->line, settings));
    append_labelled(out, "serial", find->identity.serial);
    append_labelled(out, "firmware", find->identity.firmware);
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
        if (other < find && other->family == find->family && other->address == find->address)
            return "Its address is taken: give it another with `heat2mqtt assign-address`.";
        if (find->family == WIRE_IM2300 && has_parity(other))
            return "It cannot share a bus with a meter that uses parity: give it a port of its own.";
    }
    return NULL;
}

static void write_device(const struct scan *scan, const struct scan_find *find, const char *start,
                         struct buffer *out)
{
    const char *model = find->model ? find->model->name : "my-model";
    buffer_format(out, "    %s{ id = \"%s-%u\"; model = \"%s\"; address = %u;", start, model, find->address,
                  model, find->address);
    if (scan_sets_speed(scan) || scan->request.baud > 0)
        buffer_format(out, " baud = %" PRIu32 ";", find->line.baud);
    if (find->family != WIRE_IM2300 && (!find->model || find->line.parity != find->model->line.parity) &&
        scan_sets_speed(scan))
        buffer_format(out, " parity = \"%s\";", device_parities[find->line.parity]);
    if (find->model && 3 * find->latency_ms > 2 * find->model->timeout_ms)
        buffer_format(out, " timeout_ms = %" PRIu32 ";", 2 * find->latency_ms);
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

void scan_write_config(const struct scan *scan, struct buffer *out)
{
    char host[256] = {0};
    gethostname(host, sizeof host - 1);
    host[strcspn(host, ".")] = '\0';
    buffer_format(out,
                  "# Save this as /etc/heat2mqtt/heat2mqtt.cfg, or add the bus to the file that you have.\n"
                  "gateway = { id = \"%s\"; };\n"
                  "mqtt = { url = \"tcp://127.0.0.1:1883\"; };\n"
                  "buses = ( {\n  port = \"",
                  text_is_id(host) ? host : "gateway");
    for (const char *next = scan->request.port; *next; next++)
        buffer_format(out, "%s%c", *next == '"' || *next == '\\' ? "\\" : "", *next);
    buffer_format(out, "\";\n%s  devices = (\n",
                  scan->request.adds_ninth_bit ? "  adds_ninth_bit = true;\n" : "");
    write_devices(scan, out);
    buffer_text(out, "  );\n} );\n");
}
