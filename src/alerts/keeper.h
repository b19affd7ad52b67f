/* What the parts that keep and publish the alerts share. Their callers hold the watch's lock. */
#pragma once

#include "watch.h"

#include "heat2mqtt/alerts/alerts.h"
#include "heat2mqtt/util/values.h"

#define ALERTS_NOTE "alerts"
#define BOUNDS_NOTE "bounds"
#define CONTACT_NOTE "contact"

/* The lock guards the table, and is taken before a watch's. Only the thread of alerts_apply removes a watch.
 * Once that call has returned no bus adds one, so the same thread may walk them without the lock. */
struct alerts {
    struct live_cache *cache;
    struct store *store;
    char *state_dir;
    pthread_mutex_t lock;
    void *table;
    struct watch *watches;
    uint32_t edition;
    int64_t applied_us, saving_due_us, saved_all_us;
};

/* alerts.c: NULL when there is none. The caller holds the table's lock. */
struct watch *watch_find(struct alerts *alerts, const char *id);

/* keeper.c */
void keeper_post(const struct alerts *alerts, struct watch *watch, const struct zone *zone);
void keeper_save(const struct alerts *alerts, const struct watch *watch, const char *event);
/* Takes over the alerts of a note, but for those that have changed in this run. True when there was one. */
bool keeper_read_note(struct alert active[ALERT_TYPES], const char *text);
/* Makes the change, logs it, and saves it with its event. */
void keeper_announce(const struct alerts *alerts, struct watch *watch, const struct zone *zone,
                     enum alert_type type, enum alert_change change, const struct alert_finding *finding);
/* 0 for what is missing or absurd. */
int64_t noted_number(const struct value *value);

/* silence.c */
int64_t silence_heard_utc(const struct contact *contact);
/* False when the text is no such note. */
bool silence_read_note(struct contact *contact, const char *text);
/* False when the store cannot be read. */
bool silence_load(const struct alerts *alerts, struct watch *watch);
void silence_take(const struct alerts *alerts, struct watch *watch, struct device *device,
                  enum evidence evidence);
/* Raises or clears `silent`, and returns the earliest time at which it may next have to be raised. */
int64_t silence_judge(const struct alerts *alerts, struct watch *watch, const struct device_config *config);
/* Saves the contacts of the meters that are away or have just come back, or else of all. It takes the
 * watches' locks itself. */
void silence_save(const struct alerts *alerts, bool even_steady);
