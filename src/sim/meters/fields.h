/* Numbers and dates as the simulated meters lay them out. */
#ifndef HEAT2MQTT_SIM_METERS_FIELDS_H
#define HEAT2MQTT_SIM_METERS_FIELDS_H

#include "../meter.h"
#include "../support.h"

#include <math.h>
#include <string.h>
#include <time.h>

#define GJ_PER_GCAL 4.1868

/* The places in a six-byte date; the year counts from 2000. */
enum { DATE_YEAR, DATE_MONTH, DATE_DAY, DATE_HOUR, DATE_MINUTE, DATE_SECOND, DATE_SIZE };

static inline uint16_t get_le16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[1] << 8 | bytes[0]);
}

static inline uint32_t get_le32(const uint8_t *bytes)
{
    return (uint32_t)get_le16(bytes + 2) << 16 | get_le16(bytes);
}

static inline void put_le16(uint8_t *bytes, uint32_t value)
{
    bytes[0] = (uint8_t)value;
    bytes[1] = (uint8_t)(value >> 8);
}

static inline void put_be16(uint8_t *bytes, uint32_t value)
{
    bytes[0] = (uint8_t)(value >> 8);
    bytes[1] = (uint8_t)value;
}

static inline void put_le32(uint8_t *bytes, uint32_t value)
{
    put_le16(bytes, value);
    put_le16(bytes + 2, value >> 16);
}

static inline void put_be32(uint8_t *bytes, uint32_t value)
{
    put_be16(bytes, value >> 16);
    put_be16(bytes + 2, value);
}

static inline uint32_t float_bits(double value)
{
    const float narrow = (float)value;
    uint32_t bits;
    memcpy(&bits, &narrow, sizeof bits);
    return bits;
}

static inline uint8_t byte_sum(const uint8_t *bytes, size_t length)
{
    unsigned sum = 0;
    for (size_t i = 0; i < length; i++)
        sum += bytes[i];
    return (uint8_t)sum;
}

/* To 1 / `steps`: a meter has a resolution, and the ground truth stays readable. */
static inline double rounded(double value, double steps)
{
    return round(value * steps) / steps;
}

/* Returns the day of the week, Sunday being 0. */
static inline uint8_t date_split(int64_t wall, uint8_t date[DATE_SIZE])
{
    const time_t seconds = (time_t)wall;
    struct tm parts = {0};
    gmtime_r(&seconds, &parts);
    date[DATE_YEAR] = (uint8_t)(parts.tm_year % 100);
    date[DATE_MONTH] = (uint8_t)(parts.tm_mon + 1);
    date[DATE_DAY] = (uint8_t)parts.tm_mday;
    date[DATE_HOUR] = (uint8_t)parts.tm_hour;
    date[DATE_MINUTE] = (uint8_t)parts.tm_min;
    date[DATE_SECOND] = (uint8_t)parts.tm_sec;
    return (uint8_t)parts.tm_wday;
}

/* False for a date that cannot exist. */
static inline bool date_join(const uint8_t date[DATE_SIZE], int64_t *wall)
{
    struct tm parts = {.tm_year = 100 + date[DATE_YEAR],
                       .tm_mon = date[DATE_MONTH] - 1,
                       .tm_mday = date[DATE_DAY],
                       .tm_hour = date[DATE_HOUR],
                       .tm_min = date[DATE_MINUTE],
                       .tm_sec = date[DATE_SECOND]};
    uint8_t again[DATE_SIZE];
    *wall = (int64_t)timegm(&parts);
    date_split(*wall, again);
    return memcmp(date, again, DATE_SIZE) == 0;
}

/* The place of `word` among `count` choices. Anything else is refused, and gives -1. */
static inline int choice_of(SimMeter *meter, const char *key, const char *word, const char *const *choices,
                            size_t count)
{
    char list[160] = "";
    for (size_t i = 0; i < count; i++) {
        if (strcmp(word, choices[i]) == 0)
            return (int)i;
        strncat(list, i ? ", " : "", sizeof list - strlen(list) - 1);
        strncat(list, choices[i], sizeof list - strlen(list) - 1);
    }
    sim_refuse(meter, "%s must be one of %s", key, list);
    return -1;
}

/* An option whose default is the first choice. */
static inline unsigned option_choice(SimMeter *meter, const char *key, const char *const *choices,
                                     size_t count)
{
    const int place = choice_of(meter, key, sim_option(meter, key, choices[0]), choices, count);
    return place < 0 ? 0 : (unsigned)place;
}

/* A whole-number argument of a control operation; with a `fallback` below `min` it is required. */
static inline bool whole_arg(SimMeter *meter, const cJSON *args, const char *key, int32_t fallback,
                             int32_t min, int32_t max, int32_t *value)
{
    const double number = sim_arg_number(args, key, fallback);
    if (!(number >= min && number <= max) || number != floor(number)) {
        sim_refuse(meter, "%s must be a whole number from %ld to %ld", key, (long)min, (long)max);
        return false;
    }
    *value = (int32_t)number;
    return true;
}

#endif
