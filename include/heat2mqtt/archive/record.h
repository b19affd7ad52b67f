/* An archive record's identity, times and payload. */
#pragma once

#include "heat2mqtt/meter/meter.h"

struct record {
    const uint8_t *raw;
    uint64_t print;
    uint64_t seq;
    int64_t wall; /* the meter's stamp */
    int64_t utc;
    int64_t shift; /* of the bound that the stamp does not give, from where one period would put it */
    bool is_late;
    uint32_t revision;
    const char *energy_unit; /* NULL for the meter's present one */
};

/* `place` tells equal bytes apart: the cell in a ring, else how many equal records came before. Never 0. */
uint64_t record_print(const struct meter *meter, const struct archive *archive, uint32_t place,
                      const uint8_t *raw);
/* What the bytes are, and in *wall the meter's time of the record. */
enum record_state record_inspect(const struct meter *meter, const struct archive *archive, const uint8_t *raw,
                                 int64_t *wall);
/* `previous_utc` (or TIME_UNKNOWN) places a stamp in the repeated autumn hour. */
int64_t record_utc(const struct zone *zone, const struct archive *archive, int64_t wall,
                   int64_t previous_utc);
/* False for an archive without intervals. */
bool record_interval(const struct zone *zone, const struct archive *archive, int64_t utc, int64_t *start,
                     int64_t *end);
void record_payload(struct buffer *out, const struct meter *meter, const struct archive *archive,
                    const struct record *record);
/* Of all in a payload that decoding gives. It is taken with a `shift` of 0, and the store keeps it. */
uint32_t record_digest(const char *payload);
/* The unit of heat that the digested payload named, or NULL. */
const char *record_digest_unit(uint32_t digest);
