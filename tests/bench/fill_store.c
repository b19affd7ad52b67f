/* fill_store STATE_DIR DEVICE HOURS VALUES: stores hourly records from 2016 on, all with these values. */
#include "heat2mqtt/store/store.h"
#include "heat2mqtt/util/calendar.h"
#include "heat2mqtt/util/json.h"

#include <stdio.h>
#include <stdlib.h>

#define FIRST_UTC INT64_C(1451595600) /* 2016-01-01 in Moscow */
#define BATCH 730

static void write_record(struct buffer *out, const struct zone *zone, int64_t hour, const char *values)
{
    buffer_clear(out);
    json_open(out, NULL);
    json_integer(out, "seq", hour + 1);
    json_time(out, "start", zone, FIRST_UTC + hour * SECONDS_PER_HOUR);
    json_time(out, "end", zone, FIRST_UTC + (hour + 1) * SECONDS_PER_HOUR);
    json_raw(out, "values", values);
    json_string(out, "energy_unit", "Gcal");
    json_close(out);
}

int main(int argc, char **argv)
{
    static struct buffer payloads[BATCH];
    static struct archive_entry entries[BATCH];
    struct error error = {STATUS_INVALID, "usage: fill_store STATE_DIR DEVICE HOURS VALUES"};
    const struct zone *zone = argc == 5 ? zone_find("Europe/Moscow", &error) : NULL;
    struct store *store = zone ? store_open(argv[1], UINT64_C(1) << 32, &error) : NULL;
    enum status status = store ? STATUS_OK : error.status;
    for (int64_t hour = 0; store && status == STATUS_OK && hour < strtol(argv[3], NULL, 10);) {
        for (size_t i = 0; i < BATCH; i++, hour++) {
            write_record(&payloads[i], zone, hour, argv[4]);
            entries[i] = (struct archive_entry){.kind = ENTRY_RECORD,
                                                .utc = FIRST_UTC + hour * SECONDS_PER_HOUR,
                                                .payload = payloads[i].data};
        }
        const struct archive_batch batch = {
            .archive = "hourly", .entries = entries, .count = BATCH, .serial = "1"};
        status = store_commit(store, argv[2], &batch, &error);
    }
    if (store)
        store_close(store);
    if (status != STATUS_OK)
        fprintf(stderr, "fill_store: %s\n", error.text);
    return status != STATUS_OK;
}
