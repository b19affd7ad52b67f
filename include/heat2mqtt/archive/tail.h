/* Reads a few of an archive's newest records, in any order and with no search for its oldest. A record's age
 * is the number of cells or periods after it. */
#pragma once

#include "heat2mqtt/archive/decoded.h"
#include "heat2mqtt/meter/meter.h"

#define TAIL_MOST_RECORDS 400

struct tail;

struct tail_record {
    struct decoded_record decoded;
    const uint8_t *raw;
};

/* It points into its tail, and into the meter's model. */
struct tail_contents {
    struct tail_record *records; /* in the order of writing */
    size_t count;
    size_t corrupt;        /* cells that were read and are no record */
    bool lacks_the_newest; /* the cell that was written last is not among the records */
};

/* `archive` is an index into the model's archives. */
struct tail *tail_new(struct meter *meter, size_t archive);
void tail_free(struct tail *tail);

/* Finds the newest record; the pointers have just been read. A stream cannot be read at will, so it brings
 * `depth` records now. */
enum status tail_begin(struct tail *tail, uint32_t depth, struct error *error);
/* Both give the age of a cell that is still to be read, or false: of the `count` newest; of those whose
 * intervals end from `first_end` to `last_end`. */
bool tail_lacks_newest(const struct tail *tail, uint32_t count, uint32_t *age);
bool tail_lacks_span(const struct tail *tail, int64_t first_end, int64_t last_end, uint32_t *age);
/* One request, which may bring older records too. */
enum status tail_read(struct tail *tail, uint32_t age, struct error *error);

struct tail_contents tail_decode(struct tail *tail);
void tail_contents_free(struct tail_contents *contents);
