/* One unit on a line: its driver, its model as adapted to it, and the values last read.
 * The gateway steps it an exchange at a time; console commands use the blocking calls. */
#pragma once

#include "heat2mqtt/meter/driver.h"
#include "heat2mqtt/model/namesakes.h"
#include "heat2mqtt/model/plan.h"
#include "heat2mqtt/util/calendar.h"

/* A site's narrower range for a writable point. */
struct point_limit {
    const char *point;
    double min, max; /* infinite when not narrowed */
};

struct meter_options {
    const struct model *model;
    const struct zone *zone;
    struct line_settings line;
    uint32_t timeout_ms;
    uint8_t retries;
    struct address address;
    int32_t own[DRIVER_MAX_KEYS]; /* the values of the driver's own keys */
    const char *password;         /* the meter's own, or NULL */
    const char *serial;           /* the only serial number accepted, or NULL for any */
    bool has_float_order;
    enum byte_order float_order; /* replaces the model's order of floats */
    const struct point_limit *limits;
    size_t limit_count;
};

/* How a meter reaches its owner; each member may be NULL. */
struct meter_hooks {
    void (*event)(void *context, const char *type, const char *message);
    bool (*line_wanted)(void *context); /* a command is waiting */
    void *context;
};

/* So many times in a row is a meter believed that says it is busy. */
#define METER_MAX_BUSY_REPLIES 5

/* Progress through one plan. Zero it and set `kind` to begin. */
struct sweep {
    enum sweep_kind kind;
    size_t next;
    uint32_t generation;
    uint8_t restarts;
    uint8_t repeats; /* further passes, for values whose parts came in different replies */
    uint16_t replies;
    enum status refusal; /* the last one */
    uint8_t refusals_in_row;
    bool is_retry;    /* the request at `next` has just been refused once */
    bool is_split;    /* a request was split, so a refusal is no longer taken for a stray one */
    bool is_put_off;  /* the last step found the meter busy, and is worth repeating */
    bool any_healed;  /* a value that was refused has come again */
    bool any_refused; /* a value stays unread */
    bool any_read;
    bool done;
};

/* What is known of a point's value, a bit each. */
enum point_state {
    POINT_READ = 1,       /* its bytes are the meter's last word on it */
    POINT_WAS_READ = 2,   /* at some time, so its bytes are at least an earlier word */
    POINT_REFUSED = 4,    /* the meter would not give it when last asked */
    POINT_IMPOSSIBLE = 8, /* no sensor can give it, or its parts do not belong together */
    POINT_IN_DOUBT = 16,  /* see totals.h */
    POINT_TOLD_REFUSED = 32,
    POINT_TOLD_IMPOSSIBLE = 64,
    POINT_TOLD_TORN = 128,
};

struct meter {
    struct peer peer;
    const struct driver *driver;
    const struct meter_options *options;
    const struct model *base;  /* as its file has it */
    const struct model *model; /* as this unit has it; replaced by meter_adopt */
    struct meter_hooks hooks;
    struct identity identity;
    void *state;           /* the driver's */
    uint32_t generation;   /* rises when `model` or the plans are replaced */
    uint32_t renamings;    /* rises when a driver renames an archive's fields in place */
    bool reads_afresh;     /* within meter_read_point: a driver must not answer from a cache */
    bool awaits_adapting;  /* a settings sweep has seen a watched point change, and has not ended */
    bool settings_stale;   /* a watched point has changed */
    bool password_refused; /* until the configuration changes or the gateway restarts */
    /* A driver may put off slow settings that decoding does not need once this time has passed
     * (CLOCK_NEVER at first), and then says so in `settings_put_off`. */
    int64_t patience_us;
    bool settings_put_off;
    int64_t clock_trip_us; /* how long the last reading of the clock took */

    bool is_identified;
    bool has_refused; /* any read, since this unit was found */
    bool told_of_splitting;
    uint8_t busy_replies[SWEEP_KINDS]; /* since a sweep of that kind last came to its end */
    struct silence {
        uint32_t steps;  /* of sweeps, in a row, that got no answer */
        int64_t last_us; /* when the latest ended; any reply after that ends the silence */
    } silence;
    struct turn_backoff firmware_rest; /* in identifications, while the meter does not give its firmware */
    bool has_no_readings; /* its plan of readings holds the settings, of which one shows that it answers */
    int64_t split_us;     /* when a request was first split; 0 for never */
    struct model *own_base;
    struct model *adapted;             /* shared with like units, unless the driver makes points */
    struct named_values *named_values; /* what the last points of `adapted` stand for; or NULL */
    uint8_t *raw;
    uint8_t *states;          /* enum point_state, for each point */
    struct holding *holdings; /* for each point; NULL when no value has parts */
    bool *is_told;            /* for each of base's points: `meta` last described this one of its name */
    struct plan plans[SWEEP_KINDS];
};

/* `options` and `line` must outlive the meter. `line` may be NULL for one that only decodes. */
struct meter *meter_new(const struct meter_options *options, struct line *line);
void meter_free(struct meter *meter);
/* A second, fresh view of the same unit, for use in turns with the first. The two share what is known of late
 * replies, so that neither takes the other's for its own. Free it with meter_free_twin. */
struct meter *meter_new_twin(const struct meter *first);
void meter_free_twin(struct meter *twin);

/* Asks who is there. Another unit than before starts from a clean slate. */
enum status meter_identify(struct meter *meter, struct error *error);
/* Fails with STATUS_WRONG_MODEL unless a unit of this model answers, and the one that options->serial names.
 */
enum status meter_confirm_identity(struct meter *meter, struct error *error);
/* The same, but asks only when options->serial is set. */
enum status meter_confirm_serial(struct meter *meter, struct error *error);
/* Asks whether the unit last identified still answers. It replaces nothing, so it is safe within a read. */
enum status meter_recognise(struct meter *meter, bool *is_same, struct error *error);
/* Whether a unit of this model can tell its serial number. */
bool meter_has_serial(const struct model *model);
/* Tells units apart by kind and serial number. Never 0. */
uint64_t meter_print(const struct meter *meter);
/* Plans afresh, so that addresses which the meter lacked are tried again. */
void meter_forget_holes(struct meter *meter);
/* One request. A refused one is repeated, then split, and in the end leaves only its own value null.
 * One that keeps getting no fitting reply, while others do, leaves its values null.
 * The last step of the settings adapts the model, and may start over when that adds points. */
enum status meter_sweep_step(struct meter *meter, struct sweep *sweep, struct error *error);
/* All steps of a sweep. Readings fail when odd replies have left no main value but flags. */
enum status meter_sweep(struct meter *meter, enum sweep_kind kind, struct error *error);
/* Identifies and reads the settings: all that must be known before values can be decoded. */
enum status meter_connect(struct meter *meter, struct error *error);
/* For one who decodes records and takes no readings: reads those that say which channels are off. */
enum status meter_read_channel_states(struct meter *meter, struct error *error);

/* Reads one point afresh, twice if it is refused. `units` (or NULL) takes the whole addresses that it
 * touches, at most POINT_MAX_SIZE + 2 bytes. */
enum status meter_read_point(struct meter *meter, const struct point *point, uint8_t *units,
                             struct error *error);
/* Takes bytes that came another way, such as from a file, as if they had been read. */
void meter_take(struct meter *meter, uint8_t table, uint32_t address, uint32_t units, const uint8_t *bytes);

/* The bytes last read for one of meter->model's points, or NULL. */
const uint8_t *meter_raw(const struct meter *meter, const struct point *point);
/* The same, but NULL also when the point's valid_if fails, when the value is impossible or in doubt, and when
 * it hangs on something that the meter refused. */
const uint8_t *meter_valid_raw(const struct meter *meter, const struct point *point);
/* Whether these bytes are a value: neither impossible, nor a marker that the point's valid_if names. */
bool meter_is_value(const struct meter *meter, const struct point *point, const uint8_t *raw);
/* Marks the values of this role that no sensor can give, and says once what may be wrong. A sweep does so
 * at its end, and the mark goes when the point is read again. */
void meter_find_impossible(struct meter *meter, enum role role);
/* See point_resolve: a point is decoded and encoded by this copy of it. */
bool meter_resolve(const struct meter *meter, const struct point *point, struct point *resolved);
/* False for a record's field that is impossible, or is the 0 of a channel that is off. `raw` is its own. */
bool meter_field_is_known(const struct meter *meter, const struct point *field, const uint8_t *raw);
/* An integer point's unscaled value by name; false when it is unknown or unread. */
bool meter_code(const struct meter *meter, const char *name, int64_t *code);
bool meter_holds(const struct meter *meter, const struct condition *condition, bool if_unread);
/* The point of this one's name, by the meter's last word: a refused read makes the value null, and leaves the
 * choice as it was. */
struct choice meter_choice(const struct meter *meter, const struct point *point);
/* The same by name; NULL for none. */
const struct point *meter_find_point(const struct meter *meter, const char *name);
/* Differs when any choice does; 0 for a model without namesakes. */
uint64_t meter_choices_key(const struct meter *meter);
/* Notes that `meta` goes out with the present choices. */
void meter_note_told_choices(struct meter *meter);
/* The point of this one's name that `meta` last described; NULL for none. */
const struct point *meter_told_choice(const struct meter *meter, const struct point *point);
/* For the names that `written` chooses among: who sets a unit need not wait for `meta` to know it. */
void meter_forget_told_choices(struct meter *meter, const struct point *written);
/* Narrows the point's min and max by the site's limit. False when that is in the unit of a namesake. */
bool meter_apply_limit(const struct meter_options *options, struct point *point);
/* Whether this unit has the point, and it is neither hidden nor secret. */
bool meter_shows(const struct meter *meter, const struct point *point);

/* For drivers. Takes a changed model_copy(meter->base) over, also on failure. Values read so far are
 * kept where name and place agree; pointers into the old model go stale. */
enum status meter_adopt(struct meter *meter, struct model *copy, struct error *error);
void meter_event(struct meter *meter, const char *type, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* For drivers: waits (under a second) until a frame of `frame_size` bytes sent now would arrive on a
 * whole second, and gives that second's wall time. */
enum status meter_clock_moment(struct meter *meter, size_t frame_size, int64_t *wall, struct error *error);

/* Reads the clock. *drift is in seconds, positive when the meter is ahead of the host. */
enum status meter_clock_drift(struct meter *meter, int64_t *wall, double *drift, struct error *error);
