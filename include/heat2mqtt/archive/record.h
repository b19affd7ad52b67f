/* An archive record's identity, times and values. */
#pragma once

#include "heat2mqtt/archive/decoded.h"
#include "heat2mqtt/meter/meter.h"

struct record {
    const uint8_t *raw;
    size_t size;
    uint64_t print;
    uint64_t seq;
    int64_t wall; /* the meter's stamp */
    int64_t utc;
    int64_t shift; /* of the bound that the stamp does not give, from where one period would put it */
    bool is_late;
    uint32_t revision;
    const char *energy_unit; /* NULL for the meter's present one */
};

/* Of an archive that is read by date: a power of two, by which a period's number is cut for its record's id.
 */
uint32_t record_place_count(const struct archive *archive);
/* `place` tells equal bytes apart: the cell in a ring, the cut number of a period, or else how many equal
 * records came before. Never 0. */
uint64_t record_print(const struct meter *meter, const struct archive *archive, uint32_t place,
                      const uint8_t *raw, size_t size);
/* `previous_utc` (or TIME_UNKNOWN) places a stamp in the repeated autumn hour. */
int64_t record_utc(const struct zone *zone, const struct archive *archive, int64_t wall,
                   int64_t previous_utc);
/* False for an archive without intervals. */
bool record_interval(const struct zone *zone, const struct archive *archive, int64_t utc, int64_t *start,
                     int64_t *end);
/* Names and units point into the meter's model. Free the values afterwards. */
void record_decode(struct decoded_record *out, const struct meter *meter, const struct archive *archive,
                   const struct record *record);
/* Decodes it, and appends its JSON. */
void record_payload(struct buffer *out, const struct meter *meter, const struct archive *archive,
                    const struct record *record);
