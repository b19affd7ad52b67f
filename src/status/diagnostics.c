/* Gathers the diagnostics of every part into one payload. */
#include "heat2mqtt/status/diagnostics.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/json.h"

void diagnostics_write(const struct gateway_parts *parts, const struct site *site, struct buffer *out)
{
    json_open(out, NULL);
    json_time(out, "time", site->zone, clock_utc());
    json_string(out, "gateway", site->id);
    json_string(out, "version", HEAT2MQTT_VERSION);
    json_integer(out, "uptime", (clock_now_us() - parts->started_us) / US_PER_SECOND);
    json_bool(out, "clock_synchronised", clock_is_synchronised());
    poller_diagnostics(parts->poller, out);
    json_open_array(out, "destinations");
    publisher_diagnostics(parts->publisher, out);
    json_close_array(out);
    json_open(out, "store");
    store_diagnostics(parts->store, out);
    json_close(out);
    json_open(out, "commands");
    commands_diagnostics(parts->commands, out);
    json_close(out);
    json_close(out);
}
