/* Publishes the changes of a device's alerts, and notes them for the next run. */
#include "keeper.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/json.h"

#include <math.h>

#define FURTHEST_UTC 1e11

void keeper_post(const struct alerts *alerts, struct watch *watch, const struct zone *zone)
{
    struct buffer payload = {0};
    json_open(&payload, NULL);
    json_time(&payload, "time", zone, clock_utc());
    json_open_array(&payload, "active");
    for (size_t type = 0; type < ALERT_TYPES; type++) {
        const struct alert *alert = &watch->alerts[type];
        if (!alert->message)
            continue;
        json_open(&payload, NULL);
        json_string(&payload, "type", alert_names[type]);
        json_time(&payload, "since", zone, alert->since_utc);
        json_string(&payload, "message", alert->message);
        json_close(&payload);
    }
    json_close_array(&payload);
    json_close(&payload);
    live_cache_post(alerts->cache, watch->posts, LIVE_ALERTS, &payload);
    watch->is_posted = true;
    buffer_free(&payload);
}

/* The event and the note are one transaction, so a restart neither repeats an event nor loses one. */
void keeper_save(const struct alerts *alerts, const struct watch *watch, const char *event)
{
    struct buffer note = {0};
    json_open(&note, NULL);
    for (size_t type = 0; type < ALERT_TYPES; type++) {
        const struct alert *alert = &watch->alerts[type];
        if (!alert->message)
            continue;
        json_open(&note, alert_names[type]);
        json_integer(&note, "since", alert->since_utc);
        json_integer(&note, "cause", alert->cause);
        json_string(&note, "message", alert->message);
        json_string(&note, "russian", alert_russian(alert));
        json_close(&note);
    }
    json_close(&note);
    store_save_note(alerts->store, watch->id, ALERTS_NOTE, note.data, event);
    buffer_free(&note);
}

int64_t noted_number(const struct value *value)
{
    const double number = value_number(value);
    return fabs(number) < FURTHEST_UTC ? (int64_t)number : 0;
}

bool keeper_read_note(struct alert active[ALERT_TYPES], const char *text)
{
    struct values note = {0};
    values_parse(&note, text);
    bool any = false;
    for (size_t type = 0; type < ALERT_TYPES; type++) {
        const struct value *entry = values_find(&note, alert_names[type]);
        const char *message = value_text(value_member(entry, "message"));
        const char *russian = value_text(value_member(entry, "russian"));
        if (!message || active[type].changed_us != 0)
            continue;
        alert_set_words(&active[type], message, russian ? russian : "");
        active[type].since_utc = noted_number(value_member(entry, "since"));
        active[type].cause = (uint32_t)noted_number(value_member(entry, "cause"));
        any = true;
    }
    values_free(&note);
    return any;
}

static void save_breaches(const struct alerts *alerts, struct watch *watch)
{
    struct buffer note = {0};
    bounds_tell(watch, &note);
    store_save_note(alerts->store, watch->id, BOUNDS_NOTE, note.data, NULL);
    buffer_free(&note);
}

void keeper_announce(const struct alerts *alerts, struct watch *watch, const struct zone *zone,
                     enum alert_type type, enum alert_change change, const struct alert_finding *finding)
{
    struct alert *alert = &watch->alerts[type];
    struct buffer text = {0};
    struct buffer event = {0};
    if (change == ALERT_RAISED) {
        alert->since_utc = clock_utc();
        alert->raised_us = clock_now_us();
    }
    if (change == ALERT_CLEARED)
        buffer_format(&text, "No longer so: %s", alert->message);
    else
        buffer_text(&text, buffer_string(&finding->message));
    log_line(change == ALERT_CLEARED ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING, "%s: alert %s: %s", watch->id,
             alert_names[type], text.data);
    if (change != ALERT_REWORDED) {
        payload_event_open(&event, zone, change == ALERT_RAISED ? "alert_raised" : "alert_cleared",
                           text.data);
        json_string(&event, "alert", alert_names[type]);
        json_time(&event, "since", zone, alert->since_utc);
        json_close(&event);
    }
    alert_set_words(alert, change == ALERT_CLEARED ? NULL : buffer_string(&finding->message),
                    buffer_string(&finding->russian));
    if (type == ALERT_LIMIT && change != ALERT_CLEARED)
        save_breaches(alerts, watch);
    keeper_save(alerts, watch, event.data);
    buffer_free(&event);
    buffer_free(&text);
}
