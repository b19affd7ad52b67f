/* The status pages around the meters' cards. They have no script, and refresh themselves. */
#include "view.h"

#include <math.h>

/* Further meters are listed as links, so that a large site's page stays small. */
#define MAX_CARDS 24
#define MIB 1048576.0

static void open_page(const struct view *view, const char *root)
{
    const cJSON *gateway = view->diagnostics;
    const double minutes = floor(field_number(gateway, "uptime") / 60);
    html(view->out,
         "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">"
         "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">"
         "<meta http-equiv=\"refresh\" content=\"15\"><title>$s · heat2mqtt</title>"
         "<link rel=\"icon\" href=\"data:,\"><link rel=\"stylesheet\" href=\"$sstyle.css\"></head><body>\n"
         "<header><h1><a href=\"$s\">$s</a></h1><p>heat2mqtt $s · up $n h $n min · $s</p></header><main>\n",
         field_text(gateway, "gateway"), root, root, field_text(gateway, "gateway"),
         field_text(gateway, "version"), floor(minutes / 60), fmod(minutes, 60), field_text(gateway, "time"));
}

static void close_page(const struct view *view)
{
    html(view->out, "</main></body></html>\n");
}

static void write_bus(struct buffer *out, const cJSON *bus)
{
    const bool up = field_flag(bus, "up");
    const double load = field_number(bus, "load");
    html(out,
         "<li><div class=\"title\"><code>$s</code><span class=\"badge $s\">$s</span></div>"
         "<meter value=\"$n\"></meter><p>load $n% · $n exchanges · $n time-outs · $n bad frames · $n bytes "
         "of noise</p></li>\n",
         field_text(bus, "port"), up ? "good" : "bad", up ? "up" : "down", load, round(load * 100),
         field_number(bus, "exchanges"), field_number(bus, "timeouts"), field_number(bus, "bad_frames"),
         field_number(bus, "noise_bytes"));
}

static void write_destination(struct buffer *out, const cJSON *destination)
{
    const bool connected = field_flag(destination, "connected");
    html(out,
         "<li><div class=\"title\"><span>$s <code>$s</code></span><span class=\"badge $s\">$s</span></div>"
         "<p>backlog $n · $n sent · $n refused · $n parked</p>",
         field_text(destination, "name"), field_text(destination, "url"), connected ? "good" : "bad",
         connected ? "connected" : "not connected", field_number(destination, "backlog"),
         field_number(destination, "sent"), field_number(destination, "refused"),
         field_number(destination, "parked"));
    if (!connected && *field_text(destination, "error"))
        html(out, "<p class=\"error\">$s</p>", field_text(destination, "error"));
    html(out, "</li>\n");
}

static void write_store(struct buffer *out, const cJSON *store)
{
    const char *trouble = field_flag(store, "full")        ? "full"
                          : !field_flag(store, "writable") ? "cannot write"
                                                           : NULL;
    const double size = field_number(store, "size");
    const double limit = field_number(store, "limit");
    html(out,
         "<li><div class=\"title\">Store<span class=\"badge $s\">$s</span></div>"
         "<meter value=\"$n\" max=\"$n\"></meter><p>$n of $n MiB</p></li>\n",
         trouble ? "bad" : "good", trouble ? trouble : "ok", size, limit, round(size / MIB * 10) / 10,
         round(limit / MIB * 10) / 10);
}

static void write_meters(const struct view *view)
{
    const cJSON *device = NULL;
    int count = 0;
    cJSON_ArrayForEach(device, field(view->diagnostics, "devices"))
    {
        if (++count <= MAX_CARDS) {
            card_write(view, device, false);
            continue;
        }
        if (count == MAX_CARDS + 1)
            html(view->out, "<section><h2>More meters</h2>\n");
        html(view->out, "<a class=\"badge $s\" href=\"device/$s\">$s</a>\n",
             field_flag(device, "online") ? "good" : "bad", device->string, field_text(device, "name"));
    }
    if (count > MAX_CARDS)
        html(view->out, "</section>\n");
}

void view_overview(const struct view *view)
{
    const cJSON *member = NULL;
    open_page(view, "./");
    write_meters(view);
    html(view->out, "<aside><section id=\"buses\"><h2>Buses</h2><ul>\n");
    cJSON_ArrayForEach(member, field(view->diagnostics, "buses")) write_bus(view->out, member);
    html(view->out, "</ul></section>\n<section id=\"destinations\"><h2>Destinations</h2><ul>\n");
    cJSON_ArrayForEach(member, field(view->diagnostics, "destinations")) write_destination(view->out, member);
    write_store(view->out, field(view->diagnostics, "store"));
    html(view->out, "</ul></section></aside>\n");
    close_page(view);
}

bool view_device(const struct view *view, const char *id)
{
    const cJSON *device = field(field(view->diagnostics, "devices"), id);
    if (!device)
        return false;
    open_page(view, "../");
    card_write(view, device, true);
    close_page(view);
    return true;
}
