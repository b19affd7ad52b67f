/* A device's meters, each as it was understood, and whose records count at which time. The present meter is
 * understood as the configuration says; an earlier one as it was when the gateway last heard it. */
#pragma once

#include "heat2mqtt/report/systems.h"
#include "heat2mqtt/store/records.h"
#include "heat2mqtt/store/store.h"

struct past_meter {
    int64_t id; /* the store's; negative for one that has not been heard yet */
    const char *serial, *firmware;
    const struct value *settings; /* a group; may be NULL */
    /* Model, zone, systems and limits are this meter's. Names and the statement's head are the device's. */
    struct device_config device;
    struct held_meter held;
    bool is_lost; /* damage has taken how it was understood, and the configuration only stands in */
};

struct past_stay {
    const struct past_meter *meter;
    struct held_stay times; /* `installed` is TIME_UNKNOWN where the key was meant for another meter */
};

struct device_past {
    struct held_records *records;
    struct past_stay *stays; /* at least one; the last is the present meter's */
    size_t stay_count;
    /* The configuration has changed since the present meter was heard, perhaps for its successor. */
    bool is_unconfirmed;
    struct past_meter *meters;
    size_t meter_count;
    struct values head;
    struct arena arena;
};

/* `device` is NULL for one that has left the configuration, which fails with STATUS_INVALID unless the store
 * remembers it. Free the past also on failure. */
enum status past_load(struct held_records *records, const char *id, const struct device_config *device,
                      struct device_past *past, struct error *error);
/* For a meter that `is_lost`, and whose records are needed; see held_records_check. */
void past_fail_as_lost(const struct device_past *past, const struct past_meter *meter);
void past_free(struct device_past *past);
const struct past_meter *past_present(const struct device_past *past);

/* The time in which one meter's records count. */
struct term {
    const struct past_meter *meter;
    int64_t from, to;  /* INT64_MIN and INT64_MAX for no bound */
    bool is_installed; /* the site has said when it began */
    /* The stays whose records of this time are left out without the site having said so. */
    size_t first_rival, end_rival;
};

struct term_list {
    struct term *items; /* by time, without gaps; to be freed */
    size_t count;       /* at least 1 */
};

/* A meter whose records all lie after `before_utc` takes no part, so a later one may speak for older times.
 */
struct term_list past_terms(const struct device_past *past, int64_t before_utc);
/* The first for a time before all. */
const struct term *term_at(const struct term_list *terms, int64_t utc);

/* Notes that this meter answers for the device, and how it is understood now. */
enum status past_note_meter(struct store *store, const struct device_config *device,
                            const struct meter *meter, struct error *error);
/* A meter may be swapped while its settings are read, and a spare's billing day must not be noted for it. So
 * settings that differ from the noted ones count only once the same meter has been identified after them. */
bool past_has_other_settings(struct store *store, const struct device_config *device,
                             const struct meter *meter);
void past_confirm_settings(struct store *store, const struct device_config *device,
                           const struct meter *meter);
/* Notes what statements need of each device once it has left the configuration. */
enum status past_note_site(struct store *store, const struct site *site, struct error *error);
