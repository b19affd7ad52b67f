/* A store with one meter and up to two destinations, "local" and "cloud". */
#pragma once

#include "check.h"

#include "heat2mqtt/store/queue.h"

#define MIB (UINT64_C(1024) * 1024)
#define HOUR INT64_C(3600)
#define STORE_TEST(name) cmocka_unit_test_setup_teardown(name, set_up_store, tear_down_store)

struct store_rig {
    char folder[64], path[96];
    struct store *store;
    uint64_t seq, daily_seq;
    const char *serial;
    uint32_t prints_kept;
    bool is_daily;
    struct error error;
};

extern struct store_rig stored;

int set_up_store(void **state);
int tear_down_store(void **state);
void reopen(uint64_t limit, size_t destination_count);
/* Runs SQL behind the store's back. */
void tamper(const char *sql);

/* A record of "meter" whose number is also its stamp in hours and its fingerprint. It holds `size` bytes of
 * text. */
enum status put_record(enum entry_kind kind, uint64_t seq, int size);
/* The next one. */
enum status add_record(int size);
void add_records(int count, int size);
/* Acknowledges all that a queue holds, and returns each record's number and each other payload's first word.
 */
const char *drain(const char *destination, enum queue_number queue);
/* Drains the destination's gaps, each as kind:archive:count:first hour-last hour. */
const char *gaps(const char *destination);

struct archive_coverage coverage_of(const char *archive);
struct cursor load_cursor(void);
struct known_cell look_up_hour(uint64_t seq);
/* Of the store's files that match; `count` may be NULL. */
uint64_t size_of(const char *pattern, size_t *count);
