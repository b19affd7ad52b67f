/* Dates and time zones. "Wall" time is what a meter's clock shows, counted in seconds from
 * 1970-01-01 00:00 as if it were UTC. */
#pragma once

#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/error.h"

#include <stdbool.h>
#include <stdint.h>

#define SECONDS_PER_HOUR INT64_C(3600)
#define SECONDS_PER_DAY INT64_C(86400)
#define TIME_UNKNOWN INT64_MIN
#define TIME_TEXT_SIZE 40
/* 2025-01-01. A host clock before this has not been set. */
#define EARLIEST_PLAUSIBLE_UTC INT64_C(1735689600)

struct date {
    int year, month, day, hour, minute, second; /* month and day from 1 */
};

/* False for a date that cannot exist. */
bool date_to_wall(const struct date *date, int64_t *wall);
struct date date_from_wall(int64_t wall);
/* Sunday is 0. */
int wall_weekday(int64_t wall);
/* The day is cut to the length of the month reached. */
int64_t wall_add_months(int64_t wall, int months);

/* Zones are cached for the life of the process and may be used from any thread. */
struct zone;

/* An IANA name, or NULL for the host's zone. Returns NULL with an error when it is unknown. */
const struct zone *zone_find(const char *name, struct error *error);
const char *zone_name(const struct zone *zone);
int64_t zone_to_wall(const struct zone *zone, int64_t utc);
/* In the repeated autumn hour: the first instant that is not before `not_before` (TIME_UNKNOWN for
 * the earlier one). A skipped spring time keeps the offset from before the change. */
int64_t zone_to_utc(const struct zone *zone, int64_t wall, int64_t not_before);
/* In the repeated autumn hour: the instant nearer to `near_utc`. For reading a running clock. */
int64_t zone_to_utc_near(const struct zone *zone, int64_t wall, int64_t near_utc);
/* What the clock has run up to. At the instant of a change, that is the time before it is set. */
int64_t zone_wall_reached(const struct zone *zone, int64_t utc);
/* The instant at which the clock is put forward is both 02:00 and 03:00, say. Gives the first of the two if
 * that is the time of day at `like_utc`, and otherwise what zone_to_wall gives. */
int64_t zone_to_wall_like(const struct zone *zone, int64_t utc, int64_t like_utc);
/* Whether the offset changes within the year that follows `utc`. */
bool zone_has_daylight_saving(const struct zone *zone, int64_t utc);

int32_t zone_offset_minutes(const struct zone *zone, int64_t utc);

/* RFC 3339 with the zone's offset; returns `text`. */
const char *time_format(const struct zone *zone, int64_t utc, char text[TIME_TEXT_SIZE]);
const char *time_format_at(int64_t utc, int32_t offset_minutes, char text[TIME_TEXT_SIZE]);
/* The same as a JSON member; TIME_UNKNOWN gives null. */
void json_time(struct buffer *out, const char *key, const struct zone *zone, int64_t utc);

/* Reads RFC 3339, or 2026-01-31 or 31.01.2026 with an optional HH:MM[:SS], taken in `zone`.
 * With a NULL zone the text must carry its offset. */
bool time_parse(const char *text, const struct zone *zone, int64_t *utc);
/* The same for the end of a range: a date without a time means its last second. */
bool time_parse_end(const char *text, const struct zone *zone, int64_t *utc);
