/* The steps that setting a point and setting the clock have in common. */
#include "writer.h"

#include "heat2mqtt/util/clock.h"

#define SETTLING_US (4 * US_PER_SECOND)
#define FIRST_PAUSE_US (200 * US_PER_MS)
#define LONGEST_PAUSE_US (800 * US_PER_MS)

bool writer_allows(const struct writer *writer, enum level needed, const char *what, struct result *result)
{
    if (writer->level >= needed)
        return true;
    if (writer->on_console)
        return result_fail(result, OUTCOME_DENIED,
                           "%s can lose data or cut the link to the meter; add --confirm if you mean it",
                           what);
    if (needed == LEVEL_CONSOLE)
        return result_fail(result, OUTCOME_DENIED,
                           "%s is never allowed over MQTT; do it on the gateway's console, with --confirm",
                           what);
    return result_fail(result, OUTCOME_DENIED,
                       "%s needs the level %s, and this command has %s; send it as a user of that level",
                       what, level_names[needed], level_names[writer->level]);
}

bool writer_await_room(const struct writer *writer, struct result *result)
{
    struct error error;
    return !writer->await_room || writer->previews ||
           writer->await_room(writer->context, &error) == STATUS_OK || result_from_error(result, &error);
}

bool writer_open_gates(const struct writer *writer, struct meter *meter, const struct point *point,
                       enum level needed, struct result *result)
{
    result->write_utc = clock_utc();
    if (!writer->permit(writer->context, needed, result))
        return false;
    if (writer->begin && !writer->begin(writer->context))
        return result_from_error(result, &(struct error){.status = STATUS_CANCELLED});
    if (!meter->driver->unlock)
        return true;
    struct error error;
    if (meter->driver->unlock(meter, point, &error) != STATUS_OK)
        return result_from_error(result, &error);
    return writer->permit(writer->context, needed, result);
}

bool writer_may_have_landed(struct meter *meter, uint32_t writes_before, enum status status,
                            const struct error *error, struct result *result)
{
    result->wrote = status == STATUS_OK || meter->peer.writes_sent != writes_before;
    if (status == STATUS_OK)
        return true;
    if (!result->wrote || status == STATUS_LOCKED || status == STATUS_INVALID)
        return result_from_error(result, error);
    if (status == STATUS_REFUSED || status == STATUS_NO_ADDRESS)
        return result_fail(result, OUTCOME_FAILED,
                           "the meter refused the write (%s); check the value against its manual",
                           error->text);
    return true;
}

bool writer_fail_dropped(struct result *result)
{
    return result_fail(result, OUTCOME_FAILED,
                       "the call or the connection dropped during the write, and the meter has not taken it; "
                       "a write is never repeated, so send the command again, under a new id");
}

bool writer_was_heard(enum status answer)
{
    return answer == STATUS_OK || answer == STATUS_BUSY;
}

struct settling settling_begin(bool acknowledged)
{
    return (struct settling){.until_us = acknowledged ? clock_now_us() + SETTLING_US : 0,
                             .pause_us = FIRST_PAUSE_US};
}

bool settling_wait(struct settling *settling, struct meter *meter)
{
    const int64_t now = clock_now_us();
    const int64_t pause = settling->pause_us;
    if (pause > FIRST_PAUSE_US && now >= settling->until_us)
        return false;
    settling->pause_us = 2 * pause < LONGEST_PAUSE_US ? 2 * pause : LONGEST_PAUSE_US;
    return line_pause(meter->peer.line, now + pause) == STATUS_OK;
}
