/* The C library knows one zone at a time, and meters may be in several. So each zone's changes of offset
 * are learned from it once and then looked up in a table. */
#include "heat2mqtt/util/calendar.h"

#include "heat2mqtt/util/memory.h"
#include "heat2mqtt/util/text.h"

#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define ZONE_DIRECTORY "/usr/share/zoneinfo"
#define HOST_ZONE_FILE "/etc/localtime"
#define LAST_INSTANT INT64_C(5400000000) /* in 2141, past any meter's 32-bit clock */
#define SAMPLE_STEP (6 * SECONDS_PER_DAY)

struct offset_change {
    int64_t utc, offset;
};

struct zone {
    char *name;
    bool is_host;
    struct offset_change *changes; /* the first holds from the beginning of time */
    size_t count;
    struct zone *next;
};

static pthread_mutex_t cache_lock = PTHREAD_MUTEX_INITIALIZER;
static struct zone *cache;

static int64_t library_offset(int64_t utc)
{
    const time_t seconds = utc;
    struct tm parts;
    return localtime_r(&seconds, &parts) ? parts.tm_gmtoff : 0;
}

static void add_change(struct zone *zone, int64_t utc)
{
    zone->changes = memory_resize(zone->changes, zone->count + 1, sizeof *zone->changes);
    zone->changes[zone->count++] = (struct offset_change){utc, library_offset(utc)};
}

static void learn_changes(struct zone *zone)
{
    tzset();
    add_change(zone, 0);
    for (int64_t utc = 0; utc < LAST_INSTANT; utc += SAMPLE_STEP) {
        const int64_t offset = zone->changes[zone->count - 1].offset;
        if (library_offset(utc + SAMPLE_STEP) == offset)
            continue;
        int64_t before = utc;
        int64_t after = utc + SAMPLE_STEP;
        while (after - before > 1) {
            const int64_t middle = before + (after - before) / 2;
            *(library_offset(middle) == offset ? &before : &after) = middle;
        }
        add_change(zone, after);
    }
}

static void learn_named_zone(struct zone *zone)
{
    const char *host = getenv("TZ");
    char *saved = memory_string(host ? host : ":" HOST_ZONE_FILE);
    setenv("TZ", zone->name, 1);
    learn_changes(zone);
    setenv("TZ", saved, 1);
    tzset();
    free(saved);
}

static char *host_zone_name(void)
{
    const char *name = getenv("TZ");
    if (name && *name && strcmp(name, ":" HOST_ZONE_FILE) != 0)
        return memory_string(name + (*name == ':'));
    char target[PATH_MAX] = "";
    if (readlink(HOST_ZONE_FILE, target, sizeof target - 1) < 0)
        return memory_string(access(HOST_ZONE_FILE, F_OK) == 0 ? "local" : "UTC");
    const char *within = strstr(target, "zoneinfo/");
    return memory_string(within ? within + strlen("zoneinfo/") : "local");
}

static const char *zone_directory(void)
{
    const char *directory = getenv("TZDIR");
    return directory && *directory ? directory : ZONE_DIRECTORY;
}

/* The library takes an unknown name for UTC in silence, so look for the file. */
static bool zone_exists(const char *name)
{
    if (strcmp(name, "UTC") == 0)
        return true;
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", zone_directory(), name);
    FILE *file = *name == '/' || strstr(name, "..") ? NULL : fopen(path, "rbe");
    if (!file)
        return false;
    char magic[4];
    const bool found = fread(magic, 1, sizeof magic, file) == sizeof magic && memcmp(magic, "TZif", 4) == 0;
    fclose(file);
    return found;
}

static void explain_unknown(const char *name, struct error *error)
{
    char line[PATH_MAX];
    snprintf(line, sizeof line, "%s/zone.tab", zone_directory());
    FILE *table = fopen(line, "re");
    if (!table) {
        error_set(error, STATUS_INVALID, "unknown time zone \"%s\"; install the tzdata package", name);
        return;
    }
    struct suggestion suggestion = {.word = name};
    char nearest[64] = "Europe/Moscow";
    while (fgets(line, sizeof line, table)) {
        char candidate[sizeof nearest];
        if (line[0] == '#' || sscanf(line, "%*s %*s %63s", candidate) != 1)
            continue;
        suggestion_offer(&suggestion, candidate);
        if (suggestion.best == candidate)
            suggestion.best = memcpy(nearest, candidate, sizeof nearest);
    }
    fclose(table);
    error_set(error, STATUS_INVALID,
              "unknown time zone \"%s\"; use a name from `timedatectl list-timezones`, such as \"%s\"", name,
              nearest);
}

const struct zone *zone_find(const char *name, struct error *error)
{
    pthread_mutex_lock(&cache_lock);
    struct zone *zone = cache;
    while (zone && (name ? zone->is_host || strcmp(zone->name, name) != 0 : !zone->is_host))
        zone = zone->next;
    if (!zone && name && !zone_exists(name)) {
        explain_unknown(name, error);
    } else if (!zone) {
        zone = memory_zeroed(1, sizeof *zone);
        zone->is_host = !name;
        zone->name = name ? memory_string(name) : host_zone_name();
        (name ? learn_named_zone : learn_changes)(zone);
        zone->next = cache;
        cache = zone;
    }
    pthread_mutex_unlock(&cache_lock);
    return zone;
}

const char *zone_name(const struct zone *zone)
{
    return zone->name;
}

static size_t change_at(const struct zone *zone, int64_t utc)
{
    size_t low = 0;
    size_t high = zone->count;
    while (high - low > 1) {
        const size_t middle = low + (high - low) / 2;
        *(zone->changes[middle].utc <= utc ? &low : &high) = middle;
    }
    return low;
}

static int64_t offset_at(const struct zone *zone, int64_t utc)
{
    return zone->changes[change_at(zone, utc)].offset;
}

int64_t zone_to_wall(const struct zone *zone, int64_t utc)
{
    return utc + offset_at(zone, utc);
}

int64_t zone_to_utc(const struct zone *zone, int64_t wall, int64_t not_before)
{
    const int64_t by_old_offset = wall - offset_at(zone, wall - SECONDS_PER_DAY);
    const int64_t by_new_offset = wall - offset_at(zone, wall + SECONDS_PER_DAY);
    if (zone_to_wall(zone, by_new_offset) != wall)
        return by_old_offset;
    return zone_to_wall(zone, by_old_offset) == wall && by_old_offset >= not_before ? by_old_offset
                                                                                    : by_new_offset;
}

int64_t zone_to_utc_near(const struct zone *zone, int64_t wall, int64_t near_utc)
{
    const int64_t earlier = zone_to_utc(zone, wall, TIME_UNKNOWN);
    const int64_t later = zone_to_utc(zone, wall, INT64_MAX);
    return llabs(earlier - near_utc) <= llabs(later - near_utc) ? earlier : later;
}

bool zone_has_daylight_saving(const struct zone *zone, int64_t utc)
{
    return change_at(zone, utc) != change_at(zone, utc + 366 * SECONDS_PER_DAY);
}
