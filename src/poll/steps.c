/* Decides what the line does next. */
#include "bus.h"
#include "modem.h"

/* After a command, a reading that is this late gets an exchange before the next command. */
#define STARVED_US US_PER_SECOND
/* A device that needs silence after another protocol's frames would pay for it at every exchange. */
#define LONG_TURN_US (2 * US_PER_SECOND)

/* The reading under way, or else the one that is due first. */
static struct device *next_reading(const struct bus *bus)
{
    struct device *first = NULL;
    for (struct device *device = bus->devices; device < bus->devices + bus->config->device_count; device++) {
        if (device->is_ready && device->reading_began_us)
            return device;
        if (device->is_ready && (!first || device->reading_due_us < first->reading_due_us))
            first = device;
    }
    return first;
}

/* Devices take turns. Returns NULL when nothing is due yet, and then says when something will be. */
static struct device *next_background(struct bus *bus, int64_t now, int64_t *due)
{
    const size_t count = bus->config->device_count;
    *due = CLOCK_NEVER;
    if (count == 0)
        return NULL;
    const bool keeps_turn = bus->devices[bus->background_turn].meter->peer.quiet_after_foreign_ms > 0 &&
                            now - bus->background_turn_us < LONG_TURN_US;
    for (size_t i = keeps_turn ? 0 : 1; i <= count; i++) {
        struct device *device = &bus->devices[(bus->background_turn + i) % count];
        *due = least(*due, least(device->upkeep_due_us, device_archives_due(device)));
        if (*due <= now)
            return device;
    }
    return NULL;
}

static void background_step(struct bus *bus, struct device *device, int64_t began)
{
    struct error error;
    if (device != &bus->devices[bus->background_turn])
        bus->background_turn_us = began;
    bus->background_turn = (size_t)(device - bus->devices);
    device_ration_retries(device);
    if (!modem_watch_wants_records(device) && device->upkeep_due_us <= began)
        device_note_silence(device, device_upkeep_step(device, &error));
    else
        device_archives_step(device);
    bus->background_credit_us = greatest(0, bus->background_credit_us - (clock_now_us() - began));
}

static void reading_step(struct device *device)
{
    struct error error;
    device_ration_retries(device);
    device_reading_step(device, &error);
}

int64_t bus_step(struct bus *bus)
{
    const int64_t now = clock_now_us();
    int64_t background_due = CLOCK_NEVER;
    struct device *background = next_background(bus, now, &background_due);
    struct device *reading = next_reading(bus);
    const int64_t reading_due = !reading                    ? CLOCK_NEVER
                                : reading->reading_began_us ? 0
                                                            : reading->reading_due_us;
    if (!background)
        bus->background_credit_us = 0;

    /* A meter that has yet to begin does not wait for a gap in its neighbours' readings. */
    const bool is_starting =
        background && !background->is_ready && background->stats.availability == AVAILABILITY_UNKNOWN;
    if (background && reading_due != 0 && (reading_due > now || bus->background_credit_us > 0 || is_starting))
        background_step(bus, background, now);
    else if (reading_due <= now)
        reading_step(reading);
    else
        return least(reading_due, background_due);
    return 0;
}

bool bus_reading_is_starved(const struct bus *bus)
{
    const struct device *device = next_reading(bus);
    return device && device->reading_due_us + STARVED_US < clock_now_us();
}
