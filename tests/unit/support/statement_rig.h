/* A store that a test fills with records, and the statement made from it. */
#pragma once

#include "check.h"

#include "heat2mqtt/report/statement.h"
#include "heat2mqtt/store/store.h"

#include <math.h>

#define NONE NAN
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
#define ASSERT_ENERGIES(...)                                                                                 \
    assert_energies((const double[]){__VA_ARGS__}, COUNT_OF(((const double[]){__VA_ARGS__})))

struct statement_rig {
    char folder[64];
    struct site *site;
    const struct device_config *device;
    struct store *store;
    const char *serial;
    uint64_t seq;
    struct statement statement;
    struct buffer json, page;
};

extern struct statement_rig rig;

struct site *load(const char *model, const char *keys, struct error *error);
void use_meter(const char *model, const char *keys);
int set_up(void **state);
int tear_down(void **state);
int64_t utc_of(const char *text);
void add_span(const char *archive, int64_t start, int64_t end, const char *unit, const char *values);
/* Day 1 is the 1st of January 2026, and day 0 the day before. */
void add_day(int day, const char *unit, const char *values);
void add_counters(int day, double energy, double mass);
/* The same in GJ, with the values as printf makes them. */
void add_day_of(int day, const char *format, ...) __attribute__((format(printf, 2, 3)));
void make_as(struct statement_request request);
void make(const char *first, const char *last, bool hourly);
/* Makes January 2026, in Russian or in English. */
void make_january(enum language language);
void issue(void);
/* The statement in that format; it lasts until the next call. */
const char *printed(enum statement_format format);
void assert_lacks(const char *text, const char *part);
void assert_near(double actual, double expected);
void assert_energies(const double *expected, size_t count);
void assert_finding(const char *type, const char *start);
