/* Keeps an alert from flapping. */
#include "alert.h"

#include "heat2mqtt/util/backoff.h"
#include "heat2mqtt/util/memory.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SHORTEST_HOLD_US (10 * US_PER_SECOND)
#define LONGEST_HOLD_US (3600 * US_PER_SECOND)
#define HOLD_INTERVALS 3
#define MAX_RELAPSES 9
/* A meter that is read this rarely is believed at once. */
#define RARE_INTERVAL_US (600 * US_PER_SECOND)

const char *const alert_names[ALERT_TYPES] = {
    "meter_fault",    "power",    "clock_drift",        "timezone",      "archive_stalled", "store_full",
    "mass_imbalance", "small_dt", "return_temperature", "heat_mismatch", "limit",           "silent"};

static const char more[] = "...";

/* How long all must be well. It doubles with each relapse. */
static int64_t hold_us(const struct alert *alert, int64_t interval_us)
{
    return doubled(later(HOLD_INTERVALS * interval_us, SHORTEST_HOLD_US), alert->relapses, LONGEST_HOLD_US);
}

static enum alert_change take_bad(struct alert *alert, const struct alert_finding *finding,
                                  int64_t interval_us, int64_t now_us)
{
    const bool is_believed = alert->is_suspected || !finding->is_momentary || interval_us >= RARE_INTERVAL_US;
    const int64_t age_us = now_us - alert->changed_us;
    alert->good_us = alert->clears_us = 0;
    alert->is_suspected = true;
    if (!is_believed ||
        (alert->message && (finding->cause == alert->cause || age_us < hold_us(alert, interval_us))))
        return ALERT_UNCHANGED;
    if (!alert->message && (alert->changed_us == 0 || age_us >= LONGEST_HOLD_US))
        alert->relapses = 0;
    else if (!alert->message && alert->relapses < MAX_RELAPSES)
        alert->relapses++;
    alert->cause = finding->cause;
    alert->changed_us = now_us;
    return alert->message ? ALERT_REWORDED : ALERT_RAISED;
}

static enum alert_change clear(struct alert *alert, int64_t now_us)
{
    alert->clears_us = 0;
    alert->changed_us = now_us;
    return ALERT_CLEARED;
}

enum alert_change alert_step(struct alert *alert, const struct alert_finding *finding, int64_t interval_us,
                             int64_t now_us)
{
    if (finding->kind == FINDING_UNKNOWN)
        return alert->clears_us != 0 && now_us >= alert->clears_us ? clear(alert, now_us) : ALERT_UNCHANGED;
    if (finding->kind == FINDING_BAD)
        return take_bad(alert, finding, interval_us, now_us);
    alert->is_suspected = false;
    if (!alert->message)
        return ALERT_UNCHANGED;
    if (alert->good_us == 0)
        alert->good_us = now_us;
    const bool must_last = finding->kind == FINDING_GOOD && (finding->is_momentary || alert->relapses > 0);
    const int64_t held_us = alert->good_us + hold_us(alert, interval_us);
    if (!must_last || now_us >= held_us)
        return clear(alert, now_us);
    if (!finding->is_momentary)
        alert->clears_us = held_us;
    return ALERT_UNCHANGED;
}

void alert_set_words(struct alert *alert, const char *message, const char *russian)
{
    free(alert->message);
    alert->message = NULL;
    if (!message)
        return;
    const size_t size = strlen(message) + 1, russian_size = strlen(russian) + 1;
    alert->message = memory_resize(NULL, size + russian_size, 1);
    memcpy(alert->message, message, size);
    memcpy(alert->message + size, russian, russian_size);
}

const char *alert_russian(const struct alert *alert)
{
    return alert->message + strlen(alert->message) + 1;
}

bool alert_is_cut_short(const char *message)
{
    const size_t length = strlen(message);
    return length >= strlen(more) && strcmp(message + length - strlen(more), more) == 0;
}

const char *alert_mention(const struct alert *alert, const char *name, const char *endings)
{
    const char *at = alert->message ? strstr(alert->message, name) : NULL;
    while (at && !((at == alert->message || at[-1] == ' ') && strchr(endings, at[strlen(name)])))
        at = strstr(at + 1, name);
    return at;
}

void finding_add(struct alert_finding *finding, const char *format, ...)
{
    finding->kind = FINDING_BAD;
    if (alert_is_cut_short(buffer_string(&finding->message)))
        return;
    /* A part is left out whole, because a cut could fall within a character. */
    char part[ALERT_MAX_MESSAGE];
    const size_t room = sizeof part - finding->message.size - strlen(more);
    va_list arguments;
    va_start(arguments, format);
    const bool fits = (size_t)vsnprintf(part, room, format, arguments) < room;
    va_end(arguments);
    buffer_text(&finding->message, fits ? part : more);
}

void finding_add_russian(struct alert_finding *finding, const char *format, ...)
{
    if (alert_is_cut_short(buffer_string(&finding->russian)))
        return;
    char part[2 * ALERT_MAX_MESSAGE];
    va_list arguments;
    va_start(arguments, format);
    const bool fits = (size_t)vsnprintf(part, sizeof part, format, arguments) < sizeof part;
    va_end(arguments);
    buffer_text(&finding->russian,
                fits && !alert_is_cut_short(buffer_string(&finding->message)) ? part : more);
}

void finding_free(struct alert_finding *finding)
{
    buffer_free(&finding->message);
    buffer_free(&finding->russian);
}

void findings_free(struct alert_finding findings[ALERT_FINDINGS])
{
    for (size_t type = 0; type < ALERT_FINDINGS; type++)
        finding_free(&findings[type]);
}
