/* A driver knows only its meter's quirks: nothing of JSON, MQTT, SQL or schedules.
 * Hooks that a meter does not need are NULL. */
#pragma once

#include "heat2mqtt/meter/named_values.h"
#include "heat2mqtt/meter/traits.h"
#include "heat2mqtt/util/values.h"

#define RECORD_MAX_SIZE 256        /* in a ring or a stream */
#define DATED_RECORD_MAX_SIZE 4096 /* in an archive that is read by date */
#define RECORD_MAX_EXTRAS 40

struct identity {
    char serial[40]; /* UTF-8; empty when the meter has none */
    char firmware[64];
};

struct ring_position {
    uint32_t cells;    /* all of them, a spare one included */
    uint32_t capacity; /* how many hold records when the ring is full */
    bool empty;
    uint32_t newest;
    bool oldest_known;
    uint32_t oldest;
    uint64_t mark; /* anything else that changes with each record, such as its time; or 0 */
};

enum record_state {
    RECORD_VALID,
    RECORD_ERASED,  /* nothing was written here */
    RECORD_NO_DATA, /* written by the meter to say that it has nothing for the interval */
    RECORD_CORRUPT, /* a bad checksum, or a date that cannot exist */
};

/* What an archive that is read by date holds. All three times are on the meter's clock. */
struct date_span {
    bool is_empty;
    int64_t first; /* the oldest record's stamp; with TIME_UNKNOWN, `cells` periods are searched */
    int64_t last;  /* the newest record's, or that of the record which is due by the clock */
    int64_t now;   /* optional: the clock itself, which shows at once that it was set back */
};

/* Zeroed by the caller. For a date without a record, `bytes` stays empty. */
struct dated_record {
    struct buffer bytes; /* they make the record's id, so they must be the same whenever it is fetched */
    enum record_state state;
    int64_t wall;             /* its stamp, which lies in the period that was asked for */
    uint32_t counted_seconds; /* optional: the time that it covers by its own timers */
};

/* A field whose meaning depends on the rest of its record. The first of these that is set gives the
 * value: `text`; `raw` read as the point `as`; `wall`, when `is_time`. With none it is null. */
struct record_extra {
    const char *name;
    const char *text;
    struct point as;
    const uint8_t *raw;
    bool is_time;
    int64_t wall;
    char own_text[320]; /* for `text` to point at, when the driver composes it */
};

/* Takes one record of a stream; false ends it. Never blocks. */
typedef bool (*record_visitor)(void *context, const uint8_t *raw);

enum stream_end {
    STREAM_STOPPED,   /* the visitor ended it */
    STREAM_EXHAUSTED, /* an unwritten record shows that there are no more */
    STREAM_FULL,      /* all that the archive can hold has come */
    STREAM_SILENT,    /* the meter fell silent between blocks: its end, or a lost acknowledgement */
};

/* The passwords that a meter can take. */
struct password_rule {
    const char *form; /* in words, such as "four digits"; NULL for a meter that has no password */
    uint8_t min_length, max_length; /* in CP1251 characters */
    uint32_t max_number;            /* when not 0: digits only, up to this value */
};

/* For `doctor`, from a driver that makes its own points, so that no line of the model file describes them. */
struct driver_advice {
    const char *on_scale; /* what to do about a wrong unit or scale */
    const char *sums_key; /* the group that says "totals" or "amounts" for each archive */
};

struct driver {
    struct protocol protocol;
    const struct wire_protocol *wire;
    /* A device has an address in one of these forms. The list ends with one that has no key. */
    const struct address_form *addresses;
    const struct device_key *keys;  /* their values are in meter->options->own, in the same order */
    size_t key_count;               /* at most DRIVER_MAX_KEYS */
    const struct scan_traits *scan; /* each of these three may be NULL */
    const struct address_assigner *assigner;
    const struct file_importer *importer;
    struct password_rule password;
    struct driver_advice advice;
    bool makes_points; /* `adapt` adds points that the model file does not name */
    size_t state_size; /* meter->state: zeroed at first, and when another unit is found */
    /* A bit for each table of which `read` fetches all, whatever part is asked for: splitting is futile. */
    uint32_t unsplit_tables;

    /* Checks the model file's `driver` group when the file is loaded, and then applies what it says of
     * points. After a failure it is called again, without the switch that it blamed. */
    bool (*prepare)(struct model *model, struct error *error);
    /* Fails with STATUS_WRONG_MODEL when another kind of device answers. Its first exchange is short,
     * because it also probes dead meters. */
    enum status (*identify)(struct meter *meter, struct identity *identity, struct error *error);
    /* For a scan: one short exchange that any device of the wire protocol answers, if only with an error
     * code. `is_named`: the user has named this model. Without the hook, a scan uses `identify`. */
    enum status (*probe)(struct meter *meter, bool is_named, struct error *error);
    /* The meter's plans have changed, or what is known of a request in them. */
    void (*note_plans)(struct meter *meter);
    /* One planned request, normally one exchange; `out` takes units * unit_size bytes. */
    enum status (*read)(struct meter *meter, uint8_t table, uint32_t address, uint32_t units, uint8_t *out,
                        struct error *error);
    /* Adds all readings that the meter names itself; see named_values.h. It runs once in each reading, after
     * any planned requests. A driver that has only such readings needs no tables and no `read`. */
    enum status (*read_values)(struct meter *meter, struct named_values *values, struct error *error);
    /* Runs after identify and after each reading of the settings, and may read more. When the unit's
     * channels or units differ from meter->model, it hands a changed model_copy(meter->base) to
     * meter_adopt. Calling that with an unchanged copy is harmless. */
    enum status (*adapt)(struct meter *meter, struct error *error);
    /* Asked once the meter has refused a read: false when the point's scale or unit hangs on an unread
     * setting. */
    bool (*can_decode)(const struct meter *meter, const struct point *point);

    /* The meter's own gate, just before a write; `point` is NULL for the clock. STATUS_LOCKED says
     * what to do on site. A wrong password sets meter->password_refused and is not sent again. */
    enum status (*unlock)(struct meter *meter, const struct point *point, struct error *error);
    /* `units` holds the whole addresses that the point touches: freshly read (zeros for an action or a
     * secret), with the new value put in. The caller reads back. */
    enum status (*write)(struct meter *meter, const struct point *point, const uint8_t *units,
                         struct error *error);
    /* Whether to write even though the meter holds the value, to mend a broken copy of it. */
    bool (*needs_repair)(const struct meter *meter, const struct point *point);

    enum status (*read_clock)(struct meter *meter, int64_t *wall, struct error *error);
    /* Does all that comes before the frame that carries the time, then calls meter_clock_moment. */
    enum status (*write_clock)(struct meter *meter, struct error *error);

    /* ACCESS_RING. The pointer points have just been read. STATUS_BAD_REPLY for a pointer out of range. */
    enum status (*locate)(struct meter *meter, const struct archive *archive, struct ring_position *position,
                          struct error *error);
    /* ACCESS_RING, optional: a cell at or before the first record of the day that holds `wall`. */
    enum status (*find)(struct meter *meter, const struct archive *archive, int64_t wall, uint32_t *cell,
                        struct error *error);
    /* Both rings: exactly `count` records from `cell` on, never past the last cell nor more than
     * per_request. A blind ring is asked for whole pages of per_request records. */
    enum status (*fetch)(struct meter *meter, const struct archive *archive, uint32_t cell, uint32_t count,
                         uint8_t *out, struct error *error);
    /* ACCESS_STREAM and ACCESS_WHOLE: visits the written records as they come. */
    enum status (*stream)(struct meter *meter, const struct archive *archive, record_visitor visit,
                          void *context, enum stream_end *end, struct error *error);

    /* ACCESS_BY_DATE. *span comes as the last call left it, or empty: while `last` stays, `first` may. */
    enum status (*read_span)(struct meter *meter, const struct archive *archive, struct date_span *span,
                             struct error *error);
    /* ACCESS_BY_DATE: the record of the hour, day or month in which `wall` lies. Records may differ in size,
     * from the archive's record_size up. Choose the date and read it within one peer_dialogue. */
    enum status (*fetch_date)(struct meter *meter, const struct archive *archive, int64_t wall,
                              struct dated_record *record, struct error *error);

    /* Rings and streams: works on the bytes alone. `wall` is the stamp of a valid record. */
    enum record_state (*inspect)(const struct archive *archive, const uint8_t *raw, int64_t *wall);
    /* The stamp in a valid record's id, where that is not `wall`. */
    int64_t (*id_stamp)(const struct archive *archive, const uint8_t *raw, int64_t wall);
    /* Fills at most RECORD_MAX_EXTRAS zeroed entries and returns their number. */
    size_t (*explain)(const struct model *model, const struct archive *archive, const uint8_t *raw,
                      struct record_extra *extras);
    /* Adds the values of a record that says itself what it holds, after those of the model's fields. */
    void (*decode_record)(const struct meter *meter, const struct archive *archive, const uint8_t *raw,
                          size_t size, struct values *values);
};

/* Those of src/drivers/registry.c, in its order, and then NULL. */
extern const struct driver *const all_drivers[];

/* By the `protocol` of a model file; NULL when unknown. */
const struct driver *driver_find(const char *protocol);
const struct driver *driver_of(const struct model *model);
