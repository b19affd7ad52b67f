/* Numbers an archive's hours, days or months. */
#include "heat2mqtt/model/periods.h"

#include "heat2mqtt/util/calendar.h"

static int64_t seconds_of(const struct archive *archive)
{
    return archive->period == PERIOD_DAY ? SECONDS_PER_DAY : archive->period_seconds;
}

uint32_t period_of(const struct archive *archive, int64_t wall)
{
    if (wall < 0)
        return 0;
    if (archive->period != PERIOD_MONTH)
        return (uint32_t)(wall / seconds_of(archive));
    const struct date date = date_from_wall(wall);
    return (uint32_t)((date.year - 1970) * 12 + date.month - 1);
}

int64_t period_date(const struct archive *archive, uint32_t period, int64_t like)
{
    const int64_t distance = (int64_t)period - period_of(archive, like);
    return archive->period == PERIOD_MONTH ? wall_add_months(like, (int)distance)
                                           : like + distance * seconds_of(archive);
}
