/* The overview's side: buses, modems that are not known, destinations and the store. */
#include "parts.h"

#include <math.h>
#include <string.h>

#define MAX_BUSES 50
#define MIB 1048576.0

static void write_modem(const struct view *view, const cJSON *modem)
{
    html(view->out, in_language(view, "<p>modem $s $s · $n calls", "<p>модем $s $s · звонков: $n"),
         field_text(modem, "type"), field_text(modem, "id"), field_number(modem, "calls"));
    if (!isnan(field_number(modem, "signal")))
        html(view->out, in_language(view, " · signal $n of 31", " · сигнал $n из 31"),
             field_number(modem, "signal"));
    if (*field_text(modem, "address"))
        html(view->out, " · $s", field_text(modem, "address"));
    html(view->out, "</p>");
}

static void write_bus(const struct view *view, const cJSON *bus)
{
    const bool up = field_flag(bus, "up");
    const double load = field_number(bus, "load");
    const bool awaits_call = !up && field(bus, "modem");
    html(view->out, "<li><div class=\"title\"><code>$s</code><span class=\"badge $s\">$s</span></div>",
         field_text(bus, "port"),
         up            ? "good"
         : awaits_call ? ""
                       : "bad",
         up            ? in_language(view, "up", "работает")
         : awaits_call ? in_language(view, "no call now", "нет сеанса")
                       : in_language(view, "down", "нет связи"));
    if (field(bus, "modem"))
        write_modem(view, field(bus, "modem"));
    else if (field(bus, "bus"))
        html(view->out, in_language(view, "<p>bus $s</p>", "<p>линия $s</p>"), field_text(bus, "bus"));
    html(view->out, "<meter value=\"$n\"></meter>", load);
    html(view->out,
         in_language(
             view, "<p>load $n% · $n exchanges · $n time-outs · $n bad frames · $n bytes of noise</p></li>\n",
             "<p>загрузка $n% · обменов: $n · тайм-аутов: $n · плохих кадров: $n · байтов шума: "
             "$n</p></li>\n"),
         round(load * 100), field_number(bus, "exchanges"), field_number(bus, "timeouts"),
         field_number(bus, "bad_frames"), field_number(bus, "noise_bytes"));
}

/* Those that are down come first, so that a long list does not cut them off. */
static void write_buses(const struct view *view, const cJSON *buses, bool folded)
{
    const cJSON *bus = NULL;
    int count = 0;
    html(view->out,
         folded ? "<section id=\"buses\"><details><summary>$s <small>$n</small></summary><ul>\n"
                : "<section id=\"buses\"><h2>$s</h2><ul>\n",
         in_language(view, "Buses", "Линии"), (double)cJSON_GetArraySize(buses));
    for (int up = 0; up <= 1; up++) {
        cJSON_ArrayForEach(bus, buses)
        {
            if (field_flag(bus, "up") == up && ++count <= MAX_BUSES)
                write_bus(view, bus);
        }
    }
    if (count > MAX_BUSES)
        html(view->out, in_language(view, "<li>and $n more</li>", "<li>и ещё $n</li>"),
             (double)(count - MAX_BUSES));
    html(view->out, folded ? "</ul></details></section>\n" : "</ul></section>\n");
}

static const char *reason_in_language(const struct view *view, const char *reason)
{
    static const char *const reasons[][2] = {{"unknown_id", "такого модема нет в настройках"},
                                             {"bad_greeting", "приветствие модема не распознано"},
                                             {"not_allowed", "звонок с неразрешённого адреса"},
                                             {"wrong_password", "неверный пароль"}};
    for (size_t i = 0; i < COUNT_OF(reasons); i++) {
        if (strcmp(reason, reasons[i][0]) == 0)
            return reasons[i][view->language];
    }
    return reason;
}

static void write_unknown_modems(const struct view *view, const cJSON *modems)
{
    if (!modems || !modems->child)
        return;
    html(view->out, "<section id=\"modems\"><h2>$s</h2><ul>\n",
         in_language(view, "Unknown modems", "Неизвестные модемы"));
    for (const cJSON *modem = modems->child; modem; modem = modem->next) {
        html(view->out, "<li><code>$s</code><p class=\"error\">$s</p>", field_text(modem, "port"),
             reason_in_language(view, field_text(modem, "reason")));
        write_modem(view, modem);
        html(view->out, "<p>");
        time_write(view, view->site->zone, field_time(modem, "time"));
        html(view->out, "</p></li>\n");
    }
    html(view->out, "</ul></section>\n");
}

static void write_destination(const struct view *view, const cJSON *destination)
{
    const bool connected = field_flag(destination, "connected");
    html(view->out,
         "<li><div class=\"title\"><span>$s <code>$s</code></span><span class=\"badge $s\">$s</span></div>",
         field_text(destination, "name"), field_text(destination, "url"), connected ? "good" : "bad",
         connected ? in_language(view, "connected", "подключён")
                   : in_language(view, "not connected", "нет связи"));
    html(view->out,
         in_language(view, "<p>backlog $n · $n sent · $n refused · $n parked</p>",
                     "<p>в очереди: $n · отправлено: $n · отклонено: $n · отложено: $n</p>"),
         field_number(destination, "backlog"), field_number(destination, "sent"),
         field_number(destination, "refused"), field_number(destination, "parked"));
    if (!connected && view->language == LANGUAGE_EN && *field_text(destination, "error"))
        html(view->out, "<p class=\"error\">$s</p>", field_text(destination, "error"));
    html(view->out, "</li>\n");
}

static void write_store(const struct view *view, const cJSON *store)
{
    const char *trouble = field_flag(store, "full")        ? in_language(view, "full", "заполнено")
                          : !field_flag(store, "writable") ? in_language(view, "cannot write", "нет записи")
                                                           : NULL;
    const double size = field_number(store, "size");
    const double limit = field_number(store, "limit");
    html(view->out,
         "<li><div class=\"title\">$s<span class=\"badge $s\">$s</span></div><meter value=\"$n\" "
         "max=\"$n\"></meter>",
         in_language(view, "Store", "Хранилище"), trouble ? "bad" : "good",
         trouble ? trouble : in_language(view, "ok", "в порядке"), size, limit);
    html(view->out, in_language(view, "<p>$s of $s MiB</p></li>\n", "<p>$s из $s МиБ</p></li>\n"),
         decimals_in_language(view, size / MIB, 1), decimals_in_language(view, limit / MIB, 1));
}

void plumbing_write(const struct view *view, bool folded)
{
    struct buffer text = {0};
    diagnostics_write(view->parts, view->site, &text);
    cJSON *diagnostics = cJSON_Parse(buffer_string(&text));
    const cJSON *destination = NULL;
    buffer_free(&text);
    html(view->out, folded ? "<aside class=\"cards\">" : "<aside>");
    write_unknown_modems(view, field(diagnostics, "unknown_modems"));
    write_buses(view, field(diagnostics, "buses"), folded);
    html(view->out, "<section id=\"destinations\"><h2>$s</h2><ul>\n",
         in_language(view, "Destinations", "Получатели"));
    cJSON_ArrayForEach(destination, field(diagnostics, "destinations")) write_destination(view, destination);
    write_store(view, field(diagnostics, "store"));
    html(view->out, "</ul></section></aside>\n");
    cJSON_Delete(diagnostics);
}
