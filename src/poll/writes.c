/* Lets a write finish before its bus stops: half of a schedule is worse than none of it. */
#include "bus.h"

bool device_begin_write(struct device *device)
{
    struct bus *bus = device->bus;
    pthread_mutex_lock(&bus->lock);
    const bool may_write = bus->in_write = bus->in_write || bus->state == BUS_RUNNING;
    pthread_mutex_unlock(&bus->lock);
    return may_write;
}

static bool write_outlasts(struct bus *bus, int64_t deadline_us)
{
    pthread_mutex_lock(&bus->lock);
    while (bus->in_write && clock_now_us() < deadline_us)
        clock_cond_wait(&bus->changed, &bus->lock, deadline_us);
    const bool outlasts = bus->in_write;
    pthread_mutex_unlock(&bus->lock);
    return outlasts;
}

void bus_await_write(struct bus *bus, int64_t deadline_us, int64_t silence_us)
{
    uint64_t heard = line_stats(bus->line).bytes_received;
    while (write_outlasts(bus, earlier(deadline_us, clock_now_us() + silence_us)) &&
           clock_now_us() < deadline_us) {
        const uint64_t before = heard;
        heard = line_stats(bus->line).bytes_received;
        if (heard == before)
            return;
    }
}
