/* What the parts of the IM2300's driver share. */
#pragma once

#include "heat2mqtt/meter/meter.h"
#include "im2300_frame.h"

#define IM_CHANNELS 31
#define IM_MAX_ARCHIVES 16
#define IM_WRITE_CODE_SIZE 3
#define IM_ARCHIVE_PAYLOAD 768
#define IM_SERIAL_OFFSET 31
#define IM_SERIAL_SIZE 5
#define IM_PERIOD_OFFSET 1984
#define IM_ARCHIVED_OFFSET 1988
#define IM_BILLING_HOUR_OFFSET 1994
/* The meter ends a transfer when it has had no acknowledgement for a second. */
#define IM_STOP_SILENCE_US (1100 * US_PER_MS)

/* The blocks, in the order in which a sweep reads them. The write codes follow the readings, so that
 * they vouch for them, and precede the blocks whose copies they vouch for.
 *
 *  table, name, bytes read without the sum, then struct im_block's members */
// clang-format off
#define IM_BLOCKS(X) \
    X(IM_CURRENT,            current,             128, 0xC1, 0,       0, -1, {0}) \
    X(IM_WRITE_CODES,        write_codes,          60, 0xC3, 0,       0, -1, {0}) \
    X(IM_PASSPORT,           passport,           2014, 0xC8, 0x41, 2015,  0, {0, 64, 31, 2}) \
    X(IM_SETPOINTS,          setpoints,          1023, 0xC7, 0x42, 1024,  5, {0, 32, 31, 2}) \
    X(IM_CONSTANTS,          constants,          2806, 0xC4, 0x43, 2811,  4, {1, 11, 255, 2}) \
    X(IM_INPUTS,             inputs,              834, 0xCD, 0x4D,  835,  2, {2, 32, 24, 1}) \
    X(IM_DESCRIPTIONS,       descriptions,       2050, 0xC6, 0x46, 2055,  7, {66, 64, 31, 0}) \
    X(IM_HARDWARE,           hardware,             56, 0xCC, 0,       0,  1, {0}) \
    X(IM_LINK,               link,                 15, 0xC2, 0x45,   16, -1, {0}) \
    X(IM_INPUT_CALIBRATION,  input_calibration,   314, 0xCE, 0x4E,  319,  3, {2, 13, 24, 1}) \
    X(IM_OUTPUT_CALIBRATION, output_calibration,  160, 0xDA, 0x4A,  165,  8, {0, 10, 16, 2}) \
    X(IM_MICROLAN,           microlan,            512, 0xD9, 0x49,  517,  6, {0, 16, 32, 1}) \
    X(IM_RESET,              reset,                13, 0,    0x47,   16, -1, {0}) \
    X(IM_SPEED,              speed,                13, 0,    0x48,   16, -1, {0})
// clang-format on

#define IM_TABLE_ID(table, ...) table,
enum im_table { IM_BLOCKS(IM_TABLE_ID) IM_TABLES };

/* The first `key_size` bytes of a row say what it describes. */
struct im_rows {
    uint16_t first, size, count, key_size;
};

struct im_block {
    uint8_t read_command, write_command; /* 0 for none */
    uint16_t write_size;                 /* with password and sum */
    int16_t write_code;                  /* its place among the write codes, or -1 */
    struct im_rows rows;
};

extern const struct table im_tables[IM_TABLES];
extern const struct im_block im_blocks[IM_TABLES];

/* How far the copy of a block can be trusted. */
struct im_copy {
    bool is_held;
    bool is_confirmed; /* two reads agreed */
    uint8_t misses;    /* times that the meter, though it answers, did not give this block; it never has */
    uint8_t write_code[IM_WRITE_CODE_SIZE];
    int64_t read_us;
    uint64_t adapted_layout; /* im_layout when the model was built */
};

#define IM_TABLE_BYTES(table, name, size, ...) uint8_t name[size];
struct im_bytes {
    IM_BLOCKS(IM_TABLE_BYTES)
};

/* What the sums in an archive's records are; in the order of the choices of driver.sums. */
enum im_sums { IM_SUMS_UNKNOWN, IM_SUMS_TOTALS, IM_SUMS_AMOUNTS };

struct im_state {
    struct im_bytes bytes;
    struct im_copy copies[IM_TABLES];
    uint8_t adapted_code[IM_WRITE_CODE_SIZE]; /* the write code of the passport behind the model */
    uint64_t adapted_hash;                    /* of all that the model was built from; 0 before */
    uint64_t journal_hashes[2];               /* as last confirmed */
    uint32_t timer;                           /* the meter's clock, as last seen */
    uint32_t damaged_frames;                  /* since the line was last sound for a good while */
    int64_t damaged_us;
    uint32_t summing_rows; /* a bit for each row of the passport whose channel accumulates */
    struct {
        enum im_sums kind;
        bool is_settled;
    } sums[IM_MAX_ARCHIVES];
    bool came_clean; /* no stray byte came with the last reply */
};

/* im2300_blocks.c: copies of the blocks. */
uint8_t *im_bytes(const struct meter *meter, enum im_table table);
const uint8_t *im_row(const struct meter *meter, enum im_table table, size_t row);
uint32_t im_row_address(enum im_table table, size_t row);
/* A hash of what a block's rows describe: while it stays, a point's address keeps its meaning. */
uint64_t im_layout(const struct meter *meter, enum im_table table);
bool im_copy_is_current(const struct meter *meter, enum im_table table);
/* Whether the write codes last read show another passport than the one behind the model. */
bool im_passport_changed(const struct meter *meter);

/* One request with its retries, which also keeps count of damaged frames. */
enum status im_ask(struct meter *meter, uint8_t command, const struct im_shape *shape, uint8_t *out,
                   struct error *error);
/* Reads until two reads in a row agree. With `has_first`, `out` holds the first already. */
enum status im_ask_until_agreed(struct meter *meter, uint8_t command, const struct im_shape *shape,
                                bool has_first, uint8_t *out, struct error *error);
/* Reads a block now. With `must_agree` it must match the copy held, or else its next read. */
enum status im_reload(struct meter *meter, enum im_table table, bool must_agree, struct error *error);
/* Reads a block now, to write one of its points or read it back. STATUS_BUSY when its rows have been
 * rearranged since the model was built. */
enum status im_reload_for_point(struct meter *meter, enum im_table table, struct error *error);
/* Reads a block unless its copy will do. STATUS_REFUSED for one that this unit does not give. */
enum status im_load(struct meter *meter, enum im_table table, struct error *error);
void im_note_damage(struct meter *meter, bool is_damaged);
bool im_is_unanswered(enum status status);
bool im_line_is_poor(const struct meter *meter);

/* im2300_adapt.c */
enum status im_adapt(struct meter *meter, struct error *error);

/* im2300_sums.c */
bool im_check_sums(const struct model *model, struct error *error);
/* Names the amounts in a model that is being built. */
void im_name_sums(const struct meter *meter, struct model *model);
bool im_sums_are_settled(const struct meter *meter, const struct archive *archive);
/* Compares an archive's newest block with the reading held, and may rename its fields. */
void im_judge_sums(struct meter *meter, const struct archive *archive, const uint8_t *block);

/* im2300_stream.c */
enum status im_stream(struct meter *meter, const struct archive *archive, record_visitor visit, void *context,
                      enum stream_end *end, struct error *error);
enum record_state im_inspect(const struct archive *archive, const uint8_t *raw, int64_t *wall);

/* im2300_write.c */
enum status im_unlock(struct meter *meter, const struct point *point, struct error *error);
enum status im_write(struct meter *meter, const struct point *point, const uint8_t *units,
                     struct error *error);
enum status im_write_clock(struct meter *meter, struct error *error);
