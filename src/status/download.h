/* Sends an archive's held records piece by piece, as fast as the client takes them. */
#pragma once

#include "heat2mqtt/export/record_output.h"
#include "heat2mqtt/store/records.h"
#include "heat2mqtt/util/calendar.h"

#include <event2/http.h>

struct download_request {
    const char *device;
    const struct archive *archive;
    enum record_format format;
    int64_t from_utc, to_utc;
    const struct zone *zone;
    bool names_units; /* in the titles of CSV columns */
};

/* Takes `records` over and answers the request, whose headers are set. *count is one higher until the
 * download ends, which is at the latest when the server is freed. */
void download_start(struct evhttp_request *request, struct held_records *records,
                    const struct download_request *wanted, size_t *count);
