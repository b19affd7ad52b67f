/* Small tools that the simulator's parts share. */
#include "support.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char complaint[400];
static bool is_quiet;

static void *or_exit(void *memory)
{
    if (!memory) {
        fputs("heat2mqtt-sim: out of memory\n", stderr);
        exit(1);
    }
    return memory;
}

void *allocate(size_t size)
{
    return or_exit(calloc(1, size ? size : 1));
}

void *grow(void *items, size_t count, size_t item_size)
{
    bool full = (count & (count - 1)) == 0;
    return full ? or_exit(reallocarray(items, count ? count * 2 : 1, item_size)) : items;
}

static void complain(const char *format, va_list args)
{
    if (!complaint[0])
        vsnprintf(complaint, sizeof complaint, format, args);
}

bool fail(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    complain(format, args);
    va_end(args);
    return false;
}

void sim_refuse(SimMeter *meter, const char *format, ...)
{
    (void)meter;
    va_list args;
    va_start(args, format);
    complain(format, args);
    va_end(args);
}

const char *failure(void)
{
    return complaint[0] ? complaint : NULL;
}

void clear_failure(void)
{
    complaint[0] = '\0';
}

void set_quiet(bool quiet)
{
    is_quiet = quiet;
}

void note(const char *format, ...)
{
    if (is_quiet)
        return;
    char text[512];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    fprintf(stderr, "%s\n", text);
}

bool parse_integer(const char *text, int64_t min, int64_t max, int64_t *out)
{
    char *end = NULL;
    errno = 0;
    int64_t value = strtoll(text, &end, strncmp(text, "0x", 2) == 0 ? 16 : 10);
    if (errno || end == text || *end || value < min || value > max)
        return false;
    *out = value;
    return true;
}

bool has_arg(const cJSON *args, const char *key)
{
    const cJSON *item = cJSON_GetObjectItemCaseSensitive(args, key);
    return item && !cJSON_IsNull(item);
}

double sim_arg_number(const cJSON *args, const char *key, double fallback)
{
    const cJSON *item = cJSON_GetObjectItemCaseSensitive(args, key);
    return cJSON_IsNumber(item) ? item->valuedouble : fallback;
}

const char *sim_arg_text(const cJSON *args, const char *key, const char *fallback)
{
    const cJSON *item = cJSON_GetObjectItemCaseSensitive(args, key);
    return cJSON_IsString(item) ? item->valuestring : fallback;
}

bool sim_arg_flag(const cJSON *args, const char *key, bool fallback)
{
    const cJSON *item = cJSON_GetObjectItemCaseSensitive(args, key);
    return cJSON_IsBool(item) ? cJSON_IsTrue(item) : fallback;
}

int64_t arg_integer(const cJSON *args, const char *key, int64_t fallback, int64_t min, int64_t max)
{
    if (!has_arg(args, key))
        return fallback;
    double value = sim_arg_number(args, key, NAN);
    if (value >= (double)min && value <= (double)max && value == floor(value))
        return (int64_t)value;
    fail("\"%s\" must be a whole number from %" PRId64 " to %" PRId64, key, min, max);
    return fallback;
}

bool parse_hex(const char *text, uint8_t *bytes, size_t capacity, size_t *length)
{
    *length = 0;
    for (text += strspn(text, " "); *text; text += 2 + strspn(text + 2, " ")) {
        if (!isxdigit((unsigned char)text[0]) || !isxdigit((unsigned char)text[1]) || *length == capacity)
            return fail("\"hex\" must be pairs of hex digits, %zu at most", capacity);
        char pair[] = {text[0], text[1], '\0'};
        bytes[(*length)++] = (uint8_t)strtoul(pair, NULL, 16);
    }
    return true;
}

void add_hex(cJSON *object, const char *key, const uint8_t *bytes, size_t length)
{
    char *text = allocate(length * 3 + 1);
    for (size_t i = 0; i < length; i++)
        snprintf(text + i * 3, 4, i + 1 < length ? "%02X " : "%02X", bytes[i]);
    cJSON_AddStringToObject(object, key, text);
    free(text);
}

/* SplitMix64: any state will do as a seed. */
uint64_t next_random(uint64_t *state)
{
    *state += UINT64_C(0x9E3779B97F4A7C15);
    uint64_t mixed = (*state ^ (*state >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    mixed = (mixed ^ (mixed >> 27)) * UINT64_C(0x94D049BB133111EB);
    return mixed ^ (mixed >> 31);
}

double random_fraction(uint64_t *state)
{
    return (double)(next_random(state) >> 11) * 0x1p-53;
}
