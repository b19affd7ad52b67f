/* Reads and sets the ETR-02M's clock with command T: second, minute, hour, weekday, day, month, year.
 * The weekday chooses the day of the weekly schedule, and the vendor's examples count it in two ways. */
#include "etr_clock.h"

#include "../switches.h"
#include "etr_frame.h"

#include <stdlib.h>

#define UNSET_CLOCK_SECONDS 10
enum { CLOCK_OFFSET = 2, WEEKDAY_OFFSET = CLOCK_OFFSET + 3 };

struct shown {
    bool is_date; /* one that can exist */
    int64_t wall;
    uint8_t weekday;
};

static enum status ask(struct meter *meter, struct shown *shown, struct error *error)
{
    struct etr_call call = {.command = 'T', .body = {'G'}, .echoed = {0, 1}};
    const enum status status = etr_call(&meter->peer, &call, error);
    shown->is_date = status == STATUS_OK && etr_clock_to_wall(call.reply + CLOCK_OFFSET, &shown->wall);
    shown->weekday = call.reply[WEEKDAY_OFFSET];
    return status;
}

enum status etr_read_clock(struct meter *meter, int64_t *wall, struct error *error)
{
    struct shown shown = {0};
    const enum status status = ask(meter, &shown, error);
    *wall = shown.wall;
    if (status == STATUS_OK && !shown.is_date)
        return error_set(error, STATUS_BAD_REPLY,
                         "the ETR-02M's clock shows a date that cannot exist; set it on the regulator");
    return status;
}

static int stated_weekday(const struct meter *meter, int64_t wall)
{
    const config_setting_t *weekdays = switch_setting(meter->base, "weekdays");
    return weekdays ? config_setting_get_int_elem(weekdays, wall_weekday(wall)) : wall_weekday(wall);
}

/* A regulator whose date is right, or as near as a step across midnight, shows how it counts. */
static int weekday_for(const struct meter *meter, const struct shown *shown, int64_t wall)
{
    if (!shown->is_date || llabs(shown->wall - wall) >= SECONDS_PER_DAY || shown->weekday > ETR_WEEK)
        return stated_weekday(meter, wall);
    const int days = (int)(wall / SECONDS_PER_DAY - shown->wall / SECONDS_PER_DAY);
    if (days == 0)
        return shown->weekday;
    if (shown->weekday == stated_weekday(meter, shown->wall))
        return stated_weekday(meter, wall);
    /* A week runs from 0 to 6 or from 1 to 7, and begins on Sunday or Monday. */
    const int ahead = (shown->weekday - wall_weekday(shown->wall) + ETR_WEEK) % ETR_WEEK;
    const int weekday = (shown->weekday + days + ETR_WEEK) % ETR_WEEK;
    return weekday == 0 && ahead == 1 ? ETR_WEEK : weekday;
}

enum status etr_write_clock(struct meter *meter, struct error *error)
{
    struct shown shown = {0};
    int64_t wall = 0;
    enum status status = ask(meter, &shown, error);
    if (status == STATUS_OK)
        status = meter_clock_moment(meter, ETR_FRAME_SIZE, &wall, error);
    if (status != STATUS_OK)
        return status;
    struct etr_call call = {.command = 'T', .body = {'S'}, .echoed = {0, 1}, .is_write = true};
    etr_clock_from_wall(wall, call.body + CLOCK_OFFSET);
    call.body[WEEKDAY_OFFSET] = (uint8_t)weekday_for(meter, &shown, wall);
    if (etr_call(&meter->peer, &call, error) != STATUS_OK)
        return error->status;
    struct error ignored;
    if (meter->options->password || ask(meter, &shown, &ignored) != STATUS_OK || !shown.is_date ||
        llabs(shown.wall - wall) <= UNSET_CLOCK_SECONDS)
        return STATUS_OK;
    return error_set(error, STATUS_LOCKED,
                     "the ETR-02M kept its time, as it may without its password of four digits; put that in "
                     "quotes as `password` in this device's configuration, or give --password-file");
}
