/* Tells the page and the console of a device's alerts and its last contact. */
#include "keeper.h"

#include "heat2mqtt/store/records.h"
#include "heat2mqtt/util/clock.h"

#include <stdlib.h>

static struct alert_report report_of(const struct alert alerts[ALERT_TYPES], const struct contact *contact,
                                     const struct device_config *device, struct arena *arena)
{
    const double quiet = (double)(clock_now_us() - contact->quiet_from_us) / (double)US_PER_SECOND;
    struct alert_report report = {.is_silent = alerts[ALERT_SILENT].message != NULL,
                                  .is_overdue = quiet > contact_overdue_after(contact, device),
                                  .allowed_quiet = contact_overdue_after(contact, device),
                                  .failure = contact->failure,
                                  .heard_utc = silence_heard_utc(contact),
                                  .watched_utc = contact->watched_utc};
    size_t count = 0;
    for (size_t type = 0; type < ALERT_TYPES; type++)
        count += alerts[type].message != NULL;
    report.active = arena_zeroed(arena, count, sizeof *report.active);
    for (size_t rank = 0; rank < ALERT_TYPES; rank++) {
        const enum alert_type type = alerts_by_rank[rank];
        if (!alerts[type].message)
            continue;
        report.active[report.count] = words_describe(type, &alerts[type], device, arena);
        report.active[report.count++].rank = rank;
    }
    return report;
}

struct alert_report alerts_report(struct alerts *alerts, const struct device_config *device,
                                  struct arena *arena)
{
    struct alert_report report = {.heard_utc = TIME_UNKNOWN, .watched_utc = TIME_UNKNOWN};
    pthread_mutex_lock(&alerts->lock);
    struct watch *watch = watch_find(alerts, device->id);
    if (watch) {
        pthread_mutex_lock(&watch->lock);
        report = report_of(watch->alerts, &watch->contact, device, arena);
        report.is_judged = watch->is_posted;
        pthread_mutex_unlock(&watch->lock);
    }
    pthread_mutex_unlock(&alerts->lock);
    return report;
}

struct alert_report alerts_report_stored(struct held_records *records, const struct device_config *device,
                                         struct arena *arena)
{
    struct alert alerts[ALERT_TYPES] = {0};
    struct contact contact = {
        .quiet_from_us = clock_now_us(), .earlier_utc = TIME_UNKNOWN, .watched_utc = TIME_UNKNOWN};
    if (records) {
        keeper_read_note(alerts, held_records_note(records, device->id, ALERTS_NOTE, arena));
        silence_read_note(&contact, held_records_note(records, device->id, CONTACT_NOTE, arena));
    }
    const struct alert_report report = report_of(alerts, &contact, device, arena);
    for (size_t type = 0; type < ALERT_TYPES; type++)
        free(alerts[type].message);
    return report;
}
