/* A record as it is published and kept: typed values that need neither the meter nor its model. */
#pragma once

#include "heat2mqtt/util/values.h"

#define ENERGY_UNIT_SIZE 16

/* An instant, with the offset that its zone had. */
struct local_time {
    int64_t utc;
    int32_t offset_minutes;
};

struct decoded_record {
    uint64_t print;
    int64_t id_wall; /* the stamp in its id */
    uint64_t seq;
    uint32_t revision;
    bool is_late;
    bool has_interval;
    bool has_units; /* store formats 1 and 2 did not keep them */
    struct local_time time, start, end;
    char energy_unit[ENERGY_UNIT_SIZE]; /* empty in a record without heat */
    struct values values;
    const char *verbatim; /* the payload of an earlier release, where this one would write another; or NULL */
};

/* What a digest was taken of. The numbers are part of the store's format. */
enum digest_kind {
    DIGEST_OF_VALUES_AND_UNITS = 0,
    DIGEST_OF_VALUES = 1,
    DIGEST_OF_TEXT = 2, /* all that is left of a record that store format 2 dropped */
};

void decoded_json(struct buffer *out, const struct decoded_record *record);

/* Of all that decoding gives, with the interval as it would be without `shift` (see struct record). */
uint32_t decoded_digest(const struct decoded_record *record, int64_t shift, enum digest_kind kind);
/* The unit of heat that the digested record named, or NULL. */
const char *digest_energy_unit(uint32_t digest);
