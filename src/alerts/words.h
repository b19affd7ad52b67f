/* What alerts say to people, in English and in Russian. */
#pragma once

#include "alert.h"

#include "heat2mqtt/alerts/alerts.h"

#define WORDS_AMOUNT_SIZE 64

/* These two return `text`. "0.25 MPa" or "0,25 МПа"; `unit` may be NULL. */
const char *words_amount(double number, const char *unit, enum language language,
                         char text[WORDS_AMOUNT_SIZE]);
/* "2026-11-05 08:00" or "05.11.2026 08:00" */
const char *words_time(const struct zone *zone, int64_t utc, enum language language,
                       char text[TIME_TEXT_SIZE]);
/* A message outlasts its numbers, so their time is put after its first clause. */
void words_date(struct buffer *sentence, const struct zone *zone, int64_t utc, enum language language);
/* Every type, the worst first. */
extern const enum alert_type alerts_by_rank[ALERT_TYPES];
struct active_alert words_describe(enum alert_type type, const struct alert *alert,
                                   const struct device_config *device, struct arena *arena);
