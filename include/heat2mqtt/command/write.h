/* The two writes, shared by MQTT, the console and the automatic clock correction. */
#pragma once

#include "heat2mqtt/command/result.h"
#include "heat2mqtt/meter/meter.h"

#include <cjson/cJSON.h>

/* Who writes, and what only the caller can do. */
struct writer {
    enum level level; /* on the console LEVEL_SETUP, or LEVEL_CONSOLE with --confirm */
    bool on_console;
    bool trust_clock;
    bool previews; /* `permit` will refuse, and wants to know the level that is really needed */
    /* Identifies the meter and adapts its model, unless that has been done. */
    enum status (*connect)(void *context, struct error *error);
    /* See archive_newest_stamp. */
    enum status (*newest_stamp)(void *context, int64_t *wall, struct error *error);
    /* See device_await_room. May be NULL. */
    enum status (*await_room)(void *context, struct error *error);
    /* The last word before the wire, asked before and after the meter is unlocked: it notes the write,
     * or fills in a refusal and returns false. */
    bool (*permit)(void *context, enum level needed, struct result *result);
    /* From here on the write must not be cut off. False when it is too late to promise that. May be NULL. */
    bool (*begin)(void *context);
    void *context;
};

/* The checks below fill in the refusal and return false. */
bool writer_allows(const struct writer *writer, enum level needed, const char *what, struct result *result);

/* All that can be decided from the configuration and the model file, without the meter. */
bool set_precheck(const struct meter_options *options, const struct writer *writer, const char *name,
                  const cJSON *value, struct result *result);
void set_point(struct meter *meter, const struct writer *writer, const char *name, const cJSON *value,
               struct result *result);

bool sync_precheck(const struct meter_options *options, const struct writer *writer, struct result *result);
void sync_clock(struct meter *meter, const struct writer *writer, struct result *result);
/* The `clock_set` event for a result of sync_clock that is `ok` and wrote. */
void sync_event(struct buffer *out, const struct zone *zone, const struct result *result, const char *by);
