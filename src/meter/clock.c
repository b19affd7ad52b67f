/* Comparing a meter's clock with the host's, and choosing the moment to set it. */
#include "heat2mqtt/meter/meter.h"

#include "heat2mqtt/util/clock.h"

/* Room for the gap between frames before the one that carries the time. */
#define LEAD_US (20 * US_PER_MS)

/* What a round trip takes beyond its bytes is the meter's own delay, which does not hold a request up, or a
 * network's, half of which does. A quarter errs least either way. */
static int64_t travel_us(const struct meter *meter, size_t frame_size)
{
    /* An ASCII frame has a colon, and two characters for each byte that RTU has. */
    const bool is_ascii = meter->peer.settings.framing == FRAMING_ASCII;
    const int64_t wire = line_wire_time_us(&meter->peer.settings, is_ascii ? 1 + 2 * frame_size : frame_size);
    const int64_t beyond = meter->clock_trip_us - 2 * wire;
    return wire + (beyond > 0 ? beyond / 4 : 0);
}

enum status meter_clock_moment(struct meter *meter, size_t frame_size, int64_t *wall, struct error *error)
{
    const int64_t travel = travel_us(meter, frame_size);
    const int64_t now = clock_utc_us();
    const int64_t second = (now + travel + LEAD_US) / US_PER_SECOND + 1;
    if (line_pause(meter->peer.line, clock_now_us() + second * US_PER_SECOND - travel - now) != STATUS_OK)
        return error_set(error, STATUS_CANCELLED, "the gateway is stopping");
    *wall = zone_to_wall(meter->options->zone, second);
    return STATUS_OK;
}

enum status meter_clock_drift(struct meter *meter, int64_t *wall, double *drift, struct error *error)
{
    if (!meter->driver->read_clock)
        return error_set(error, STATUS_INVALID, "model %s has no clock", meter->model->name);
    enum status status = meter->driver->read_clock(meter, wall, error);
    if (status == STATUS_REFUSED || status == STATUS_NO_ADDRESS) /* it may be a stray one */
        status = meter->driver->read_clock(meter, wall, error);
    if (status != STATUS_OK)
        return status;
    meter->clock_trip_us = meter->peer.replied_us - meter->peer.sent_us;
    /* The meter looked at its clock during the exchange, on average half-way through a second. */
    const int64_t looked_us =
        clock_utc_us() - (clock_now_us() - (meter->peer.sent_us + meter->peer.replied_us) / 2);
    const int64_t shown = zone_to_utc_near(meter->options->zone, *wall, looked_us / US_PER_SECOND);
    *drift = (double)(shown * US_PER_SECOND + US_PER_SECOND / 2 - looked_us) / (double)US_PER_SECOND;
    return STATUS_OK;
}
