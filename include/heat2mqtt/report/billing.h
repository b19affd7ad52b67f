/* A device's billing days and months, each by the meter that it had then. That meter's records say where they
 * begin; failing that, its settings. Ask held_records_check before using what comes of them. */
#pragma once

#include "heat2mqtt/report/past.h"

/* Among a meter's noted facts: the settings that its archives name as `last_day` and `last_hour`. */
#define BILLING_LAST_DAY "last_day"
#define BILLING_LAST_HOUR "last_hour"

struct billing_calendar {
    struct held_records *records;
    struct term_list terms;
};

struct billing_calendar billing_open(const struct device_past *past);
void billing_close(struct billing_calendar *billing);

struct time_span {
    int64_t start, end; /* UTC */
};

/* Days and months are given as the wall time of their first midnight. */
bool day_parse(const char *text, int64_t *day);
/* Reads 2026-11 or 11.2026. */
bool month_parse(const char *text, int64_t *month);
int64_t month_of(int64_t wall);

/* A day begins on its date at the billing hour. Both days are included. */
struct time_span billing_days(const struct billing_calendar *billing, int64_t first_day, int64_t last_day);
/* The billing month that has the 15th of this calendar month. */
struct time_span billing_month(const struct billing_calendar *billing, int64_t month);
/* The newest month that has ended by this time. */
int64_t billing_month_ended(const struct billing_calendar *billing, int64_t utc);
/* Whether the meter's months rest on settings that an earlier release did not note, so that they are not
 * known until it answers. */
bool billing_awaits_settings(const struct device_past *past);
/* The newest month whose end the records have reached; false when there are none. */
bool billing_last_month(const struct billing_calendar *billing, int64_t *month);
