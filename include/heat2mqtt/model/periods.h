/* The calendar of an archive that has a period. Its hours, days or months are numbered from 1970. */
#pragma once

#include "heat2mqtt/model/model.h"

/* The number of the period in which a wall time lies; 0 for any time before 1970. */
uint32_t period_of(const struct archive *archive, int64_t wall);
/* The wall time in that period which has the hour, and for a month the day, of `like`. */
int64_t period_date(const struct archive *archive, uint32_t period, int64_t like);
