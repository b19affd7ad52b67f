/* Makes the steps that the schedule picks. */
#include "bus.h"
#include "modem.h"

/* After a command, a reading that is this late gets an exchange before the next command. */
#define STARVED_US US_PER_SECOND

/* Ends the rereads of meters that have been offline for too long, and returns when the next would be. */
static int64_t expire_rereads(struct bus *bus, int64_t now)
{
    int64_t next = CLOCK_NEVER;
    for (size_t i = 0; i < bus->schedule.count; i++) {
        if (bus->schedule.agendas[i].readiness == READINESS_READY)
            continue;
        struct device *device = &bus->devices[i];
        if (device_reread_deadline(device) <= now) {
            device_end_rereads(device, STATUS_TIMEOUT, "the meter went offline; check its line");
            device_plan_archives(device);
        }
        next = earlier(next, device_reread_deadline(device));
    }
    return next;
}

int64_t bus_step(struct bus *bus)
{
    static enum status (*const steps[TASK_KINDS])(struct device *, struct error *) = {
        [TASK_PROBE] = device_probe_step,
        [TASK_READING] = device_reading_step,
        [TASK_RECORDS] = device_records_step,
        [TASK_UPKEEP] = device_upkeep_step,
        [TASK_SECOND_READING] = device_second_reading_step};
    const int64_t now = clock_now_us();
    const int64_t expiry = expire_rereads(bus, now);
    const struct step step = schedule_next(&bus->schedule, now);
    if (!step.agenda)
        return earlier(step.due_us, expiry);

    struct device *device = device_of(bus, step.agenda);
    struct error error;
    schedule_begin_step(&bus->schedule, step, now);
    device_ration_retries(device);
    steps[step.kind](device, &error);
    device_plan_archives(device);
    schedule_end_step(&bus->schedule, clock_now_us());
    return 0;
}

bool bus_reading_is_starved(const struct bus *bus)
{
    return schedule_reading_due(&bus->schedule) < clock_now_us() - STARVED_US;
}
