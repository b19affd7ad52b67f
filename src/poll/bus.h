/* Running a bus. */
#pragma once

#include "device/bus_state.h"

struct handover;

/* bus.c */
struct bus *bus_start(const struct poller_services *services, struct waker *waker, struct site *site,
                      const struct bus_config *config, struct handover *handover);
void bus_ask_stop(struct bus *bus);
/* A job under way gets until the deadline to finish. */
void bus_finish(struct bus *bus, int64_t deadline_us, struct handover *handover);
enum status bus_submit(struct bus *bus, struct job *job);
enum status bus_post(struct bus *bus, struct job *job);
bool bus_withdraw(struct bus *bus, struct job *job);

/* steps.c */
/* Makes one exchange, if any is due, and returns when the next one is. */
int64_t bus_step(struct bus *bus);
bool bus_reading_is_starved(const struct bus *bus);

/* writes.c: after bus_ask_stop. Gives up at the deadline, or when the line has been silent for so
 * long. */
void bus_await_write(struct bus *bus, int64_t deadline_us, int64_t silence_us);

/* diagnostics.c */
void strangers_diagnostics(const struct zone *zone, struct buffer *out);
void bus_diagnostics(struct bus *bus, struct buffer *out);
void bus_device_diagnostics(struct bus *bus, struct buffer *out);
bool device_is_catching_up(const struct device *device, bool with_hours);
