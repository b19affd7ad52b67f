/* Small helpers for the simulator's core: memory, errors, hex, randomness and calendar time. */
#ifndef HEAT2MQTT_SIM_SUPPORT_H
#define HEAT2MQTT_SIM_SUPPORT_H

#include "meter.h"

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define NS_PER_MS INT64_C(1000000)
#define NS_PER_S INT64_C(1000000000)
#define NEVER INT64_MAX

/* Both end the program when memory runs out. */
void *allocate(size_t size);
/* Makes room for item number `count` in an array that has only ever been sized by this function. */
void *grow(void *items, size_t count, size_t item_size);

/* Keeps the first complaint since clear_failure(), and returns false. */
bool fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
const char *failure(void); /* NULL when there is none */
void clear_failure(void);

void set_quiet(bool quiet);
void note(const char *format, ...) __attribute__((format(printf, 1, 2)));

bool parse_integer(const char *text, int64_t min, int64_t max, int64_t *out);
/* A whole-number argument; a bad one calls fail() and gives `fallback`. */
int64_t arg_integer(const cJSON *args, const char *key, int64_t fallback, int64_t min, int64_t max);
bool has_arg(const cJSON *args, const char *key);
bool parse_hex(const char *text, uint8_t *bytes, size_t capacity, size_t *length);
void add_hex(cJSON *object, const char *key, const uint8_t *bytes, size_t length);

uint64_t next_random(uint64_t *state);
double random_fraction(uint64_t *state);

int64_t monotonic_ns(void);
double host_time(void);
bool use_zone(const char *name);
int64_t instant_of_wall(int64_t wall);
/* "2026-01-31", "2026-01-31T12:00" or with seconds; an offset such as +03:00 or Z may follow those. */
bool parse_time(const char *text, int64_t *instant);
void add_wall(cJSON *object, const char *key, int64_t wall);
void add_rfc3339(cJSON *object, const char *key, int64_t instant);

#endif
