/* Notes how each meter is understood, so that its records can be read in the same way after it is gone.
 * The store keeps these documents without looking into them. */
#pragma once

#include "heat2mqtt/store/store.h"

struct meter_note {
    /* A model's document is large, and a whole fleet may wait here at once. So it is asked for only when its
     * turn has come, and only if `model_hash` has changed. NULL for a meter that counts no heat. */
    void (*describe_model)(const void *model, struct values *out);
    const void *model;
    uint64_t model_hash;
    const struct values *setup;
    const struct values *facts; /* NULL leaves the earlier ones */
    bool replaces_facts;        /* or else they are only taken where there are none */
    int64_t installed;          /* or TIME_UNKNOWN */
};

/* This meter answers for the device now. Nothing is written unless something has changed. */
enum status store_note_meter(struct store *store, const char *device, const struct meter_identity *meter,
                             const struct meter_note *note, struct error *error);

/* Whether the device's present meter was noted with facts that are not these. */
bool store_has_other_facts(struct store *store, const char *device, const struct values *facts);

struct device_note {
    const char *device;
    const struct values *head;
    struct meter_note meter; /* for those of its meters that have no note: an earlier release kept none */
};

/* One transaction for the devices of a configuration. `next` fills in a note, or returns false. */
enum status store_note_devices(struct store *store, bool (*next)(void *context, struct device_note *note),
                               void *context, struct error *error);
