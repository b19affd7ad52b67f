/* The steps that setting a point and setting the clock have in common. */
#pragma once

#include "heat2mqtt/command/write.h"

bool writer_await_room(const struct writer *writer, struct result *result);
/* Passes the gateway's gate and the meter's; `point` is NULL for the clock. */
bool writer_open_gates(const struct writer *writer, struct meter *meter, const struct point *point,
                       enum level needed, struct result *result);
/* Takes the status of a driver's write. False when that already decides the result; true when only
 * reading back can tell. */
bool writer_may_have_landed(struct meter *meter, uint32_t writes_before, enum status status,
                            const struct error *error, struct result *result);
/* For a write that ended in STATUS_LINE_DOWN, and that reading back does not show. Returns false. */
bool writer_fail_dropped(struct result *result);
/* Whether the meter may still be carrying out a write that it answered so: exception 5 says just that. */
bool writer_was_heard(enum status answer);

/* present.c: each reads afresh all that it judges by. */
enum truth present_truth(struct meter *meter, const struct condition *condition);
/* The point of this one's name that the meter has now, and in `resolved` its copy with the present exponent.
 * NULL, with a refusal, when the meter has none or does not say. */
const struct point *present_point(struct meter *meter, const struct point *named, struct point *resolved,
                                  struct result *result);
/* Whether the meter says that it no longer has the point, for another cause than the point's own value. */
bool present_point_has_gone(struct meter *meter, const struct point *point);

/* A meter may be busy with its EEPROM, or show the old value, for a few seconds after a write. */
struct settling {
    int64_t until_us, pause_us;
};

/* A write that was not acknowledged has more likely been lost, and gets one short pause. */
struct settling settling_begin(bool acknowledged);
/* Pauses before another look; false when the time is up. */
bool settling_wait(struct settling *settling, struct meter *meter);
