/* Fills a store with numbered records, and reads its queues. */
#include "store_rig.h"

#include "store/sqlite/database.h"

#include <ftw.h>
#include <glob.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

struct store_rig stored;

static const char *const destinations[] = {"local", "cloud"};

void reopen(uint64_t limit, size_t destination_count)
{
    store_close(stored.store);
    stored.store = store_open(stored.folder, (struct store_limits){.size = limit}, &stored.error);
    assert_non_null(stored.store);
    queue_set_destinations(stored.store, destinations, destination_count);
}

int set_up_store(void **state)
{
    (void)state;
    memset(&stored, 0, sizeof stored);
    snprintf(stored.folder, sizeof stored.folder, "/tmp/heat2mqtt-store-XXXXXX");
    const bool made = mkdtemp(stored.folder) != NULL;
    snprintf(stored.path, sizeof stored.path, "%s/store.db", stored.folder);
    stored.serial = "001";
    stored.prints_kept = 16;
    return made ? 0 : -1;
}

static int remove_one(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

int tear_down_store(void **state)
{
    (void)state;
    store_close(stored.store);
    return nftw(stored.folder, remove_one, 4, FTW_DEPTH);
}

void tamper(const char *sql)
{
    sqlite3 *connection = NULL;
    assert_int_equal(sqlite3_open(stored.path, &connection), SQLITE_OK);
    assert_int_equal(sqlite3_exec(connection, sql, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(connection);
}

enum status put_record(enum entry_kind kind, uint64_t seq, int size)
{
    struct buffer text = {0};
    struct decoded_record record = {.print = seq, .seq = seq, .time.utc = (int64_t)seq * HOUR};
    buffer_format(&text, "%*s", size, "");
    values_add_text(&record.values, "text", text.data);
    const uint64_t last = stored.is_daily ? stored.daily_seq : stored.seq, newest = seq > last ? seq : last;
    const struct archive_entry entry = {
        .kind = kind, .print = seq, .utc = record.time.utc, .record = &record, .edition.seq = seq};
    const struct archive_batch batch = {
        .archive = stored.is_daily ? "daily" : "hourly",
        .entries = &entry,
        .count = 1,
        .cursor = {.meter_print = UINT64_MAX, .anchored = true, .anchor_print = newest, .seq = newest},
        .prints_kept = stored.prints_kept,
        .meter = {strtoull(stored.serial, NULL, 10), stored.serial, "model"},
        .is_permanent = stored.is_daily};
    const enum status status = store_commit(stored.store, "meter", &batch, &stored.error);
    values_free(&record.values);
    buffer_free(&text);
    return status;
}

enum status add_record(int size)
{
    uint64_t *seq = stored.is_daily ? &stored.daily_seq : &stored.seq;
    const enum status status = put_record(ENTRY_RECORD, *seq + 1, size);
    *seq += status == STATUS_OK;
    return status;
}

void add_records(int count, int size)
{
    for (int i = 0; i < count; i++)
        assert_int_equal(add_record(size), STATUS_OK);
}

const char *drain(const char *destination, enum queue_number queue)
{
    static char words[8192];
    size_t length = 0;
    words[0] = '\0';
    struct queue_entry *entries = NULL;
    assert_int_equal(queue_fetch(stored.store, destination, queue, 0, 1500, &entries), STATUS_OK);
    for (const struct queue_entry *entry = entries; entry && length < sizeof words; entry = entry->next) {
        const char *seq = strstr(entry->payload, "\"seq\":");
        const char *word = seq ? seq + strlen("\"seq\":") : entry->payload;
        length += (size_t)snprintf(words + length, sizeof words - length, "%s%.*s", length ? " " : "",
                                   (int)strcspn(word, " ,"), word);
        queue_acknowledge(stored.store, destination, queue, entry->id);
    }
    queue_entries_free(entries);
    return words;
}

static void describe(void *context, const struct queue_gap *gap, struct buffer *out)
{
    (void)context;
    buffer_format(out, "%d:%s:%" PRId64 ":%" PRId64 "-%" PRId64, gap->kind, gap->archive, gap->count,
                  gap->first_utc / HOUR, gap->last_utc / HOUR);
}

const char *gaps(const char *destination)
{
    assert_int_equal(queue_report_gaps(stored.store, destination, describe, NULL), STATUS_OK);
    return drain(destination, QUEUE_NOTICES);
}

struct archive_coverage coverage_of(const char *archive)
{
    struct archive_coverage coverage;
    assert_int_equal(store_coverage(stored.store, "meter", archive, &coverage, &stored.error), STATUS_OK);
    return coverage;
}

struct cursor load_cursor(void)
{
    struct cursor cursor;
    assert_int_equal(store_load_cursor(stored.store, "meter", "hourly", &cursor, &stored.error), STATUS_OK);
    return cursor;
}

struct known_cell look_up_hour(uint64_t seq)
{
    struct known_cell known;
    assert_int_equal(
        store_look_up(stored.store, "meter", "hourly", seq, (int64_t)seq * HOUR, &known, &stored.error),
        STATUS_OK);
    return known;
}

uint64_t size_of(const char *pattern, size_t *count)
{
    char path[128];
    snprintf(path, sizeof path, "%s/%s", stored.folder, pattern);
    glob_t found = {0};
    glob(path, 0, NULL, &found);
    uint64_t size = 0;
    struct stat status;
    for (size_t i = 0; i < found.gl_pathc; i++)
        size += stat(found.gl_pathv[i], &status) == 0 ? (uint64_t)status.st_size : 0;
    if (count)
        *count = found.gl_pathc;
    globfree(&found);
    return size;
}
