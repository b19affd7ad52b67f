/* What a bus does as its modem comes and goes. A dropped call only pauses the work: the exchange under way
 * waits for the next call, and goes on once the same meter has answered there. */
#include "modem.h"

#include "heat2mqtt/line/modem.h"
#include "heat2mqtt/line/wire.h"
#include "heat2mqtt/protocol/attempt.h"

#include <stdlib.h>

/* How long after a hang-up a command waits to begin, and how long a command or a reading may be paused. */
#define PATIENCE_TO_BEGIN_US (20 * US_PER_SECOND)
#define PATIENCE_TO_GO_ON_US (60 * US_PER_SECOND)
#define MAX_FRUITLESS_CALLS 3
/* How long polling may keep a call from a job that lets it go first. */
#define POLLING_FIRST_US (60 * US_PER_SECOND)
#define FRESH_RECOGNITION_US (30 * US_PER_SECOND)

struct recognition {
    int64_t ended_us;   /* the last reply that only said who the meter is */
    uint32_t fruitless; /* recognitions in a row after which the meter could answer nothing else */
    bool is_owed;       /* its first identity came in pieces from several calls, which proves nothing */
    bool found_another; /* in the step under way */
};

struct modem_watch {
    int64_t step_began_us;
    /* Why the step under way was ended early, if it was, and whose it is. */
    enum { STEP_RUNS, STEP_IS_PUT_OFF, STEP_WENT_UNANSWERED, STEP_CANNOT_FIT } step;
    struct device *device;
    int64_t job_waits_until_us; /* of the job under way, if it has waited for a call; otherwise 0 */
    uint32_t writes_before_job;
    uint64_t calls_before_job;
    uint32_t polled_calls; /* that have begun since such a job last ran */
    uint64_t exchanges_before_call;
    uint64_t expected_exchanges; /* those of the call before, if this one followed it closely; otherwise 0 */
    struct recognition recognitions[];
};

static struct recognition *recognition_of(const struct device *device)
{
    return &device->bus->modem->recognitions[device - device->bus->devices];
}

static bool answered_in_this_step(const struct device *device)
{
    return device->meter->peer.replied_us > device->bus->modem->step_began_us;
}

static bool is_about_to_identify(const struct device *device)
{
    return !is_readable(device) && device->upkeep.stage == UPKEEP_IDENTIFY;
}

static enum status tell_of_short_calls(enum status status, struct error *error)
{
    return error_set(error, status, "the modem's calls end before the meter has said more than who it is");
}

static enum status tell_of_another(const struct device *device, enum status status, struct error *error)
{
    return error_set(error, status,
                     "another meter answers at address %s since the modem called again; check the site",
                     peer_address(&device->meter->peer).text);
}

enum status device_call_obstacle(const struct device *device, struct error *error)
{
    const struct modem_watch *modem = device->bus->modem;
    if (modem && recognition_of(device)->found_another)
        return tell_of_another(device, STATUS_WRONG_MODEL, error);
    return modem && modem->step == STEP_CANNOT_FIT ? tell_of_short_calls(STATUS_TIMEOUT, error) : STATUS_OK;
}

/* Calls that end before anything else is answered would keep one step going for ever. */
static enum status check_fruit(struct device *device, int64_t replied_before_us, struct error *error)
{
    struct recognition *recognition = recognition_of(device);
    const int64_t replied_us = device->meter->peer.replied_us;
    if (replied_us == replied_before_us) /* its model cannot be asked who it is */
        return STATUS_OK;
    recognition->fruitless = replied_before_us == recognition->ended_us ? recognition->fruitless + 1 : 0;
    recognition->ended_us = replied_us;
    if (recognition->fruitless < MAX_FRUITLESS_CALLS)
        return STATUS_OK;
    recognition->fruitless = 0;
    device->bus->modem->step = STEP_CANNOT_FIT;
    device->bus->modem->device = device;
    return tell_of_short_calls(STATUS_CANCELLED, error);
}

/* A modem's id is no secret, so each call may come from anywhere. */
static enum status recognise(void *context, struct error *error)
{
    struct device *device = context;
    struct meter *meter = device->meter;
    if (is_about_to_identify(device) && !answered_in_this_step(device))
        return STATUS_OK;
    if (!meter->is_identified) {
        recognition_of(device)->is_owed = true;
        return STATUS_OK;
    }
    const int64_t replied_before_us = meter->peer.replied_us;
    bool is_same = false;
    const enum status status = meter_recognise(meter, &is_same, error);
    if (status != STATUS_OK)
        return status;
    recognition_of(device)->found_another = !is_same;
    if (is_same)
        return check_fruit(device, replied_before_us, error);
    device_await_settings(device);
    return tell_of_another(device, STATUS_CANCELLED, error);
}

static uint32_t writes_sent(const struct bus *bus)
{
    uint32_t count = 0;
    for (const struct device *device = bus->devices; device < end_of_devices(bus); device++)
        count += device->meter->peer.writes_sent;
    return count;
}

static uint64_t exchanges_in_call(const struct bus *bus)
{
    return wire_of(bus->line)->stats.exchanges - bus->modem->exchanges_before_call;
}

static void on_call(void *context)
{
    struct bus *bus = context;
    const int64_t now = clock_now_us();
    const struct wire *wire = wire_of(bus->line);
    bus->modem->expected_exchanges = now - wire->heard_us < PATIENCE_TO_GO_ON_US ? exchanges_in_call(bus) : 0;
    bus->modem->exchanges_before_call = wire->stats.exchanges;
    bus->modem->polled_calls = bus->modem->job_waits_until_us ? 0 : bus->modem->polled_calls + 1;
    pthread_mutex_lock(&bus->lock);
    bus->step_began_us = now;
    pthread_mutex_unlock(&bus->lock);
    bus_back_in_reach(bus);
    schedule_call_began(&bus->schedule, now);
    for (struct device *device = bus->devices; device < end_of_devices(bus); device++) {
        if (task_of(device, TASK_READING)->is_under_way && device->reading.steps > 0 &&
            now - device->meter->peer.replied_us > PATIENCE_TO_GO_ON_US)
            device->reading.pass = PASS_OUTDATED;
        if (!schedule_is_in_the_way(&bus->schedule, device->agenda))
            device->unanswered_us = 0;
        device_ration_retries(device);
    }
}

/* With the bus's lock held. A job that has written has only the reading back left, which any later call can
 * bring. One that has not begins again at the next call, because what it has read grows old. */
static int64_t patience_of_waiting_job(const struct bus *bus, bool has_begun, int64_t lost_us)
{
    const int64_t until_us = bus->modem->job_waits_until_us;
    if (bus->state != BUS_RUNNING)
        return 0;
    const int64_t pause_us = bus_is_wanted(bus) ? PATIENCE_TO_BEGIN_US : PATIENCE_TO_GO_ON_US;
    if (!bus->in_write || bus->modem->writes_before_job == writes_sent(bus))
        return has_begun ? earlier(until_us, lost_us + pause_us) : 0;
    return later(bus_is_wanted(bus) ? 0 : until_us, lost_us + pause_us);
}

static int64_t wait_until(void *context, const struct error *reason, int64_t lost_us)
{
    struct bus *bus = context;
    bool has_begun = false;
    bus_out_of_reach(bus, reason);
    for (const struct device *device = bus->devices; device < end_of_devices(bus); device++)
        has_begun = has_begun || answered_in_this_step(device);
    pthread_mutex_lock(&bus->lock);
    const bool in_command = bus->in_job || bus->in_write;
    const bool is_awaited = in_command ? !has_begun : bus_is_wanted(bus);
    const int64_t job_patience_us = patience_of_waiting_job(bus, has_begun, lost_us);
    bus->step_began_us = 0;
    pthread_mutex_unlock(&bus->lock);
    if (bus->modem->job_waits_until_us)
        return job_patience_us;
    if (lost_us == 0)
        return 0;
    if (is_awaited)
        return lost_us + PATIENCE_TO_BEGIN_US;
    return in_command ? lost_us + PATIENCE_TO_GO_ON_US : CLOCK_NEVER;
}

static bool gives_up(void *context)
{
    struct bus *bus = context;
    struct modem_watch *modem = bus->modem;
    pthread_mutex_lock(&bus->lock);
    const bool in_command = bus->in_job || bus->in_write;
    pthread_mutex_unlock(&bus->lock);
    if (in_command)
        return false;
    if (modem->step == STEP_RUNS && bus->schedule.step.agenda) {
        modem->device = device_of(bus, bus->schedule.step.agenda);
        const bool has_answered = modem->device->meter->peer.replied_us > bus->schedule.call.began_us;
        const enum cut_step cut = schedule_call_ended(&bus->schedule, has_answered, clock_now_us());
        if (cut != CUT_STEP_GOES_ON)
            modem->step = cut == CUT_STEP_TIMES_OUT ? STEP_WENT_UNANSWERED : STEP_IS_PUT_OFF;
    }
    return modem->step != STEP_RUNS;
}

static void fail_unanswered(struct device *device)
{
    struct error error;
    /* Beside a meter that answers, it is the silent one that is at fault. */
    if (device->bus->config->device_count == 1)
        device_report_short_calls(device, "any reply, unless the meter is dead");
    error_set(
        &error, STATUS_TIMEOUT,
        "no reply from address %s before the modem hung up; check the meter's power, wiring and address",
        peer_address(&device->meter->peer).text);
    device_failed(device, &error);
}

static void fail_fruitless(struct device *device)
{
    struct error error;
    device->bus->schedule.line_backoff = (struct backoff){0};
    device_report_short_calls(device, "anything but asking the meter who it is");
    error_set(&error, STATUS_TIMEOUT, "the modem's calls are too short; let it stay connected for longer");
    device_failed(device, &error);
}

/* An exchange fails once nine calls have ended at it. If that has happened twice to one that asks who the
 * meter is, nothing else will ever be asked. */
static bool cannot_identify(const struct bus *bus)
{
    const struct device *device = bus->modem->device;
    return device && is_about_to_identify(device) && bus->schedule.line_backoff.failures >= 2;
}

static void end_step(struct bus *bus)
{
    struct modem_watch *modem = bus->modem;
    if (modem->step == STEP_WENT_UNANSWERED)
        fail_unanswered(modem->device);
    if (modem->step == STEP_CANNOT_FIT || (modem->step == STEP_RUNS && cannot_identify(bus)))
        fail_fruitless(modem->device);
    modem->step = STEP_RUNS;
    for (struct device *device = bus->devices; device < end_of_devices(bus); device++) {
        if (recognition_of(device)->is_owed)
            device->meter->peer.recognised_at = 0;
        recognition_of(device)->is_owed = recognition_of(device)->found_another = false;
    }
}

void modem_watch_start(struct bus *bus)
{
    if (!bus->config->options.modem)
        return;
    bus->modem =
        memory_zeroed(1, sizeof *bus->modem + bus->config->device_count * sizeof(struct recognition));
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
    end_step(bus);
    bus->modem->step_began_us = clock_now_us();
    const enum status status = modem_pick_up(bus->line, &error);
    if (status == STATUS_LINE_DOWN)
        bus_out_of_reach(bus, &error);
    return status == STATUS_OK;
}

void modem_watch_job(struct bus *bus, const struct job *job)
{
    bus->modem->job_waits_until_us = job ? job->waits_until_us : 0;
    if (!bus->modem->job_waits_until_us)
        return;
    bus->modem->writes_before_job = writes_sent(bus);
    bus->modem->calls_before_job = wire_of(bus->line)->stats.opens;
    bus->modem->polled_calls = 0;
}

bool modem_lets_run(const struct bus *bus, const struct job *job, bool is_idle)
{
    if (!job->waits_until_us)
        return true;
    return wire_is_open(bus->line) && (!job->lets_polling_first || is_idle || bus->modem->polled_calls > 1 ||
                                       clock_now_us() > bus->schedule.call.began_us + POLLING_FIRST_US);
}

bool device_is_away(const struct device *device)
{
    return device->bus->modem && !wire_is_open(device->bus->line);
}

bool device_job_was_cut(const struct device *device)
{
    struct bus *bus = device->bus;
    pthread_mutex_lock(&bus->lock);
    const bool is_stopping = bus->state != BUS_RUNNING;
    pthread_mutex_unlock(&bus->lock);
    return is_stopping || device_is_away(device) ||
           (bus->modem && bus->modem->calls_before_job != wire_of(bus->line)->stats.opens);
}

/* A modem that is set to short calls ends each at about the same exchange. */
static bool call_is_ending(const struct bus *bus)
{
    const uint64_t expected = bus->modem->expected_exchanges;
    return expected > 0 && exchanges_in_call(bus) + 1 >= expected && exchanges_in_call(bus) <= expected;
}

/* A plain device may have no way to say who it is. */
static enum status ask_anything(struct meter *meter, struct error *error)
{
    const struct point_list *points = &meter->model->points;
    const int64_t sent_us = meter->peer.sent_us;
    const enum status status = meter_confirm_identity(meter, error);
    if (status != STATUS_OK || meter->peer.sent_us != sent_us)
        return status;
    for (const struct point *point = points->items; point < points->items + points->count; point++) {
        if (point->role == ROLE_SETTING && !point->is_secret && meter_raw(meter, point))
            return meter_read_point(meter, point, NULL, error);
    }
    return STATUS_OK;
}

enum status device_await_room(struct device *device, struct error *error)
{
    struct peer *peer = &device->meter->peer;
    if (!device->bus->modem || !device->bus->in_job)
        return STATUS_OK;
    /* A harmless question meets the hang-up in place of the write, or shows that this call is longer. */
    if (call_is_ending(device->bus)) {
        peer->is_in_dialogue = true;
        const enum status status = ask_anything(device->meter, error);
        peer->is_in_dialogue = false;
        if (status != STATUS_OK && status != STATUS_LINE_DOWN)
            return status;
    }
    return peer_open(peer, false, error);
}

enum status device_connect_to_write(struct device *device, struct error *error)
{
    struct peer *peer = &device->meter->peer;
    if (!device->bus->modem || !device->bus->modem->job_waits_until_us || !is_readable(device))
        return device_identify_to_write(device, error);
    /* Each call begins by asking the meter who it is, and a short one has no room to ask twice. */
    const enum status status = peer_open(peer, false, error);
    if (!is_readable(device))
        return device_connect(device, error);
    if (status != STATUS_OK)
        return status;
    const int64_t recognised_us = recognition_of(device)->ended_us;
    if (recognised_us < later(wire_of(peer->line)->opened_us, clock_now_us() - FRESH_RECOGNITION_US))
        return device_identify_to_write(device, error);
    peer->retries = device->config->meter.retries;
    return STATUS_OK;
}
