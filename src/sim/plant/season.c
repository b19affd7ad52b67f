/* When a plant's heating runs. */
#include "rhythms.h"

#include "../support.h"

#define DAY 86400
#define FIRST_AUTUMN INT64_C(1412121600) /* 2014-10-01, which begins winter number 0 */
#define DAYS_IN_4_YEARS 1461
#define HEATING_DAYS 216 /* to 5 May */
#define SWITCHED_ON_AT (10 * 3600 + 20 * 60)
#define SWITCHED_OFF_AT (14 * 3600 + 40 * 60)
#define MOST_DAYS_OFF_DATE 2

typedef struct {
    int64_t start, end;
} Span;

/* Winters are parted in midsummer, so that each lies whole within its number. */
static int64_t winter_number(int64_t instant)
{
    const int64_t days = (instant - FIRST_AUTUMN) / DAY + 75;
    return days > 0 ? days * 4 / DAYS_IN_4_YEARS : 0;
}

static int64_t days_off_date(uint64_t *state)
{
    return (int64_t)(next_random(state) % (2 * MOST_DAYS_OFF_DATE + 1)) - MOST_DAYS_OFF_DATE;
}

/* An endless summer follows one winter, so that its heating has totals that are not 0. */
static Span heating_in(const Climate *climate, int64_t winter)
{
    if (climate->season == SEASON_SUMMER && winter > 0)
        return (Span){0, 0};
    uint64_t state = (uint64_t)sim_serial(climate->meter) << 32 | (uint64_t)(RHYTHMS + winter);
    const int64_t autumn = FIRST_AUTUMN + (winter * DAYS_IN_4_YEARS + 2) / 4 * DAY - climate->zone_offset;
    const int64_t start = autumn + days_off_date(&state) * DAY + SWITCHED_ON_AT;
    return (Span){start, autumn + (HEATING_DAYS + days_off_date(&state)) * DAY + SWITCHED_OFF_AT};
}

bool season_is_heating(const Climate *climate, int64_t instant)
{
    const Span span = heating_in(climate, winter_number(instant));
    return climate->season == SEASON_WINTER || (instant >= span.start && instant < span.end);
}

Rhythms season_rhythms_over(const Climate *climate, int64_t start, int64_t end)
{
    Rhythms sum = {{0}};
    for (int64_t winter = winter_number(start); winter <= winter_number(end); winter++) {
        const Span span = heating_in(climate, winter);
        const Rhythms part =
            rhythms_over(climate, span.start > start ? span.start : start, span.end < end ? span.end : end);
        for (unsigned wave = 0; wave < RHYTHMS; wave++)
            sum.of[wave] += part.of[wave];
    }
    return sum;
}
