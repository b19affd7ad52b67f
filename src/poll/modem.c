/* What a bus does as its modem comes and goes. A dropped call only pauses the work: the exchange under way
 * waits for the next call, and goes on once the same meter has answered there. */
#include "modem.h"

#include "heat2mqtt/line/modem.h"

#include <stdlib.h>

/* How long after a hang-up a command waits to begin, and a command or reading waits to go on. */
#define PATIENCE_TO_BEGIN_US (20 * US_PER_SECOND)
#define PATIENCE_TO_GO_ON_US (60 * US_PER_SECOND)
/* So that a long backfill does not keep the settings and the clock unread. */
#define RECORD_STEPS_FIRST 100
/* When a call had room for fewer such steps than the first, the next makes the second before its reading. */
#define TOO_FEW_RECORD_STEPS 8
#define RECORD_STEPS_BEFORE_READING 24
/* A time-out may outlast a call, so a silent meter lets its neighbours make this many steps first. */
#define STEPS_BEFORE_PROBE 50
#define PROBE_DELAY_US (100 * US_PER_MS)

struct device_watch {
    uint8_t record_steps_left; /* in this call, ahead of the upkeep */
    bool began_with_records;   /* this call did */
    bool reading_waits;        /* for those records */
    uint8_t steps_yielded;     /* to its neighbours, since it was last asked */
    int64_t unanswered_us;     /* the first request that ended a call in which it never answered */
    bool must_be_recognised;
};

struct modem_watch {
    int64_t step_began_us, call_began_us;
    struct device *given_up; /* in this step */
    struct device_watch devices[];
};

static struct device_watch *watch_of(const struct device *device)
{
    return &device->bus->modem->devices[device - device->bus->devices];
}

static struct device *end_of_devices(const struct bus *bus)
{
    return bus->devices + bus->config->device_count;
}

static bool answered_in_this_step(const struct device *device)
{
    return device->meter->peer.replied_us > device->bus->modem->step_began_us;
}

static bool answered_in_this_call(const struct device *device)
{
    return device->meter->peer.replied_us > device->bus->modem->call_began_us;
}

/* A meter that is alone on its bus is in nobody's way. */
static bool is_silent_neighbour(const struct device *device)
{
    return device->bus->config->device_count > 1 && !device->is_ready && device->upkeep == UPKEEP_IDENTIFY &&
           device->backoff_us > 0;
}

/* A modem's id is no secret, so each call may come from anywhere. */
static enum status recognise(void *context, struct error *error)
{
    struct device *device = context;
    struct meter *meter = device->meter;
    const bool is_about_to_identify = !device->is_ready && device->upkeep == UPKEEP_IDENTIFY;
    if (is_about_to_identify && !answered_in_this_step(device))
        return STATUS_OK;
    if (!meter->is_identified) {
        watch_of(device)->must_be_recognised = true;
        return STATUS_OK;
    }
    bool is_same = false;
    const enum status status = meter_recognise(meter, &is_same, error);
    if (status != STATUS_OK)
        return status;
    if (is_same)
        return STATUS_OK;
    device_await_settings(device);
    return error_set(error, STATUS_CANCELLED,
                     "another meter answers at address %s since the modem called again; check the site",
                     peer_address(&meter->peer).text);
}

static void set_step_began(struct bus *bus, int64_t time_us)
{
    pthread_mutex_lock(&bus->lock);
    bus->step_began_us = time_us;
    pthread_mutex_unlock(&bus->lock);
}

/* The call may be short: a reading first, then the new records. But calls that only ever leave time for
 * the reading take turns, or no record would come. */
static void plan_call(struct device *device, int64_t now)
{
    struct device_watch *watch = watch_of(device);
    const bool is_reading = device->reading_began_us && !device->is_probe;
    watch->began_with_records = watch->record_steps_left > RECORD_STEPS_FIRST - TOO_FEW_RECORD_STEPS &&
                                !watch->began_with_records && !is_reading && device->stats.readings > 0 &&
                                device->config->meter.model->archive_count > 0;
    watch->reading_waits = watch->began_with_records;
    watch->record_steps_left = RECORD_STEPS_FIRST;
    device->archives_due_us = device->silent_us = 0;
    if (!is_silent_neighbour(device)) {
        device->backoff_us = 0;
        device->meter->peer.retries = device->config->meter.retries;
    }
    if (!device->is_ready) {
        device->upkeep_due_us = 0;
    } else if (watch->reading_waits) {
        device->is_probe = true;
        device->reading_began_us = now;
        device->reading = (struct sweep){.kind = SWEEP_READINGS};
    } else if (!is_reading) {
        device->reading_due_us = now;
    }
}

static void on_call(void *context)
{
    struct bus *bus = context;
    const int64_t now = clock_now_us();
    set_step_began(bus, now);
    bus->modem->call_began_us = now;
    bus_back_in_reach(bus);
    for (struct device *device = bus->devices; device < end_of_devices(bus); device++)
        plan_call(device, now);
}

static int64_t wait_until(void *context, const struct error *reason, int64_t lost_us)
{
    struct bus *bus = context;
    bool is_reading = false, has_begun = false;
    bus_out_of_reach(bus, reason);
    for (const struct device *device = bus->devices; device < end_of_devices(bus); device++) {
        is_reading = is_reading || device->reading_began_us;
        has_begun = has_begun || answered_in_this_step(device);
    }
    pthread_mutex_lock(&bus->lock);
    const bool in_command = bus->in_job || bus->in_write;
    const bool is_awaited = in_command ? !has_begun : bus->first_job != NULL;
    bus->step_began_us = 0;
    pthread_mutex_unlock(&bus->lock);
    if (lost_us == 0)
        return 0;
    if (is_awaited)
        return lost_us + PATIENCE_TO_BEGIN_US;
    return in_command || is_reading ? lost_us + PATIENCE_TO_GO_ON_US : CLOCK_NEVER;
}

static struct device *last_asked(const struct bus *bus)
{
    struct device *last = bus->devices;
    for (struct device *device = bus->devices; device < end_of_devices(bus); device++) {
        if (device->meter->peer.sent_us > last->meter->peer.sent_us)
            last = device;
    }
    return last;
}

/* Where calls are shorter than the time-outs, a dead meter's exchange would take one call after another. */
static bool gives_up(void *context)
{
    struct bus *bus = context;
    pthread_mutex_lock(&bus->lock);
    const bool in_command = bus->in_job || bus->in_write;
    pthread_mutex_unlock(&bus->lock);
    if (in_command || bus->config->device_count < 2)
        return false;
    struct modem_watch *modem = bus->modem;
    struct device *device = last_asked(bus);
    struct device_watch *watch = watch_of(device);
    const struct peer *peer = &device->meter->peer;
    if (peer->sent_us < greatest(modem->step_began_us, modem->call_began_us) || answered_in_this_call(device))
        return false;
    if (watch->unanswered_us <= peer->replied_us)
        watch->unanswered_us = peer->sent_us;
    if (is_silent_neighbour(device) || watch->unanswered_us < modem->call_began_us)
        modem->given_up = device;
    return modem->given_up != NULL;
}

static void fail_given_up(struct bus *bus)
{
    struct device *device = bus->modem->given_up;
    struct error error;
    if (!device)
        return;
    bus->modem->given_up = NULL;
    error_set(
        &error, STATUS_TIMEOUT,
        "no reply from address %s before the modem hung up; check the meter's power, wiring and address",
        peer_address(&device->meter->peer).text);
    device_failed(device, &error);
}

static bool has_work(const struct device *device, int64_t now)
{
    return least(device->upkeep_due_us, device_archives_due(device)) <= now ||
           (device->is_ready && (device->reading_began_us || device->reading_due_us <= now));
}

static void put_silent_meters_last(struct bus *bus, int64_t now)
{
    bool others_have_work = false;
    for (const struct device *device = bus->devices; device < end_of_devices(bus); device++)
        others_have_work = others_have_work || (!is_silent_neighbour(device) && has_work(device, now));
    for (struct device *device = bus->devices; others_have_work && device < end_of_devices(bus); device++) {
        struct device_watch *watch = watch_of(device);
        if (is_silent_neighbour(device) && device->upkeep_due_us <= now + PROBE_DELAY_US &&
            watch->steps_yielded < STEPS_BEFORE_PROBE) {
            watch->steps_yielded++;
            device->upkeep_due_us = now + PROBE_DELAY_US;
        }
    }
}

/* Notes when a call has brought all records, and until then holds back a reading that is to follow them. */
static void follow_records(struct device *device, int64_t now)
{
    struct device_watch *watch = watch_of(device);
    watch->reading_waits = watch->reading_waits && device->has_settings;
    if (watch->reading_waits && device->is_ready && answered_in_this_call(device))
        device_online(device);
    const int64_t due = device_archives_due(device);
    if (due != CLOCK_NEVER && due != 0)
        watch->record_steps_left = 0;
    if (!watch->reading_waits)
        return;
    watch->reading_waits = watch->record_steps_left > RECORD_STEPS_FIRST - RECORD_STEPS_BEFORE_READING;
    device->reading_due_us = watch->reading_waits ? now + seconds_to_us(device->config->interval) : now;
}

void modem_watch_start(struct bus *bus)
{
    if (!bus->config->options.modem)
        return;
    bus->modem =
        memory_zeroed(1, sizeof *bus->modem + bus->config->device_count * sizeof *bus->modem->devices);
    for (struct device *device = bus->devices; device < end_of_devices(bus); device++) {
        device->meter->peer.recognise = recognise;
        device->meter->peer.context = device;
    }
    modem_expect(bus->line, &(struct modem_hooks){wait_until, gives_up, on_call, bus});
}

void modem_watch_free(struct bus *bus)
{
    free(bus->modem);
}

bool modem_watch_turn(struct bus *bus)
{
    struct error error;
    fail_given_up(bus);
    for (struct device *device = bus->devices; device < end_of_devices(bus); device++) {
        if (device->meter->peer.sent_us > bus->modem->step_began_us)
            watch_of(device)->steps_yielded = 0;
        if (watch_of(device)->must_be_recognised)
            device->meter->peer.recognised_at = 0;
        watch_of(device)->must_be_recognised = false;
    }
    bus->modem->step_began_us = clock_now_us();
    const enum status status = modem_pick_up(bus->line, &error);
    if (status == STATUS_LINE_DOWN)
        bus_out_of_reach(bus, &error);
    if (status != STATUS_OK)
        return false;
    const int64_t now = clock_now_us();
    for (struct device *device = bus->devices; device < end_of_devices(bus); device++)
        follow_records(device, now);
    put_silent_meters_last(bus, now);
    return true;
}

bool modem_watch_wants_records(struct device *device)
{
    if (!device->bus->modem)
        return false;
    uint8_t *steps_left = &watch_of(device)->record_steps_left;
    if (*steps_left == 0 || device_archives_due(device) != 0)
        return false;
    --*steps_left;
    return true;
}
