/* Reads the held records through a connection of its own, whether or not a gateway runs, and without
 * taking any lock that the gateway waits for. One thread at a time may use a handle. */
#pragma once

#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/error.h"

#include <stdbool.h>
#include <stdint.h>

struct held_records;

struct held_record {
    int64_t utc;         /* its stamp */
    const char *serial;  /* of the meter that it came from; "" when that has none */
    const char *payload; /* of its newest revision */
};

/* NULL with an error, also when there is no store yet. */
struct held_records *held_records_open(const char *state_dir, struct error *error);
void held_records_close(struct held_records *records);

/* Visits the records stamped from..to, both included, by stamp; false from `visit` stops. */
enum status held_records_each(struct held_records *records, const char *device, const char *archive,
                              int64_t from_utc, int64_t to_utc,
                              bool (*visit)(void *context, const struct held_record *record), void *context,
                              struct error *error);
/* The earliest and the latest stamp; false when the archive has no record. */
bool held_records_span(struct held_records *records, const char *device, const char *archive,
                       int64_t *first_utc, int64_t *last_utc);
/* The latest stamp that is not after `until_utc`; false when there is none. */
bool held_records_last_until(struct held_records *records, const char *device, const char *archive,
                             int64_t until_utc, int64_t *utc);
/* As store_load_note. */
bool held_records_note(struct held_records *records, const char *device, const char *key, struct buffer *out);
