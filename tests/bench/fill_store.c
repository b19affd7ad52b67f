/* fill_store STATE_DIR DEVICE HOURS VALUES: stores hourly records from 2016 on, all with these values. */
#include "heat2mqtt/store/store.h"
#include "heat2mqtt/util/calendar.h"

#include <stdio.h>
#include <stdlib.h>

#define FIRST_UTC INT64_C(1451595600) /* 2016-01-01 in Moscow */
#define MOSCOW_MINUTES 180
#define BATCH 730

static struct decoded_record record_of(int64_t hour, const struct values *values)
{
    const struct local_time start = {FIRST_UTC + hour * SECONDS_PER_HOUR, MOSCOW_MINUTES};
    return (struct decoded_record){.seq = (uint64_t)hour + 1,
                                   .has_interval = true,
                                   .time = start,
                                   .start = start,
                                   .end = {start.utc + SECONDS_PER_HOUR, MOSCOW_MINUTES},
                                   .energy_unit = "Gcal",
                                   .values = *values};
}

int main(int argc, char **argv)
{
    static struct decoded_record records[BATCH];
    static struct archive_entry entries[BATCH];
    struct values values = {0};
    struct error error = {STATUS_INVALID,
                          "usage: fill_store STATE_DIR DEVICE HOURS VALUES (JSON without blanks)"};
    struct store *store = argc == 5 && values_parse(&values, argv[4])
                              ? store_open(argv[1], (struct store_limits){.size = UINT64_C(1) << 32}, &error)
                              : NULL;
    enum status status = store ? STATUS_OK : error.status;
    for (int64_t hour = 0; store && status == STATUS_OK && hour < strtol(argv[3], NULL, 10);) {
        for (size_t i = 0; i < BATCH; i++, hour++) {
            records[i] = record_of(hour, &values);
            entries[i] = (struct archive_entry){
                .kind = ENTRY_RECORD, .utc = records[i].time.utc, .record = &records[i]};
        }
        const struct archive_batch batch = {
            .archive = "hourly", .entries = entries, .count = BATCH, .meter = {1, "1", ""}};
        status = store_commit(store, argv[2], &batch, &error);
    }
    store_close(store);
    values_free(&values);
    if (status != STATUS_OK)
        fprintf(stderr, "fill_store: %s\n", error.text);
    return status != STATUS_OK;
}
