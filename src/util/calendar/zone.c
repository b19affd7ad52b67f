/* Time zones. The C library knows one at a time, and is switched through the environment, which no thread
 * may change while another reads it. So each zone is read from the database into a table of its own. */
#include "heat2mqtt/util/calendar.h"

#include "offsets.h"

#include "heat2mqtt/util/memory.h"
#include "heat2mqtt/util/text.h"

#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ZONE_DIRECTORY "/usr/share/zoneinfo"
#define HOST_ZONE_FILE "/etc/localtime"

struct zone {
    char *name;
    bool is_host;
    struct offsets offsets;
    struct zone *next;
};

static pthread_mutex_t cache_lock = PTHREAD_MUTEX_INITIALIZER;
static struct zone *cache;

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

static bool read_from_database(struct offsets *offsets, const char *name)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", zone_directory(), name);
    return offsets_read_file(offsets, path);
}

/* UTC is known without the database too. */
static bool read_named(struct offsets *offsets, const char *name)
{
    return (*name != '/' && !strstr(name, "..") && read_from_database(offsets, name)) ||
           (strcmp(name, "UTC") == 0 && offsets_add_rule(offsets, "UTC0", 0));
}

/* As in the C library, TZ holds a path, a name or a rule, and anything else means UTC. */
static void read_host(struct offsets *offsets)
{
    const char *text = getenv("TZ");
    text = text ? text + (*text == ':') : HOST_ZONE_FILE;
    if (!(*text == '/' ? offsets_read_file(offsets, text) : read_from_database(offsets, text)) &&
        !offsets_add_rule(offsets, text, 0))
        offsets_add(offsets, 0, 0);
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

static struct zone *add_zone(const char *name, struct error *error)
{
    struct zone zone = {.is_host = !name, .next = cache};
    if (!name) {
        read_host(&zone.offsets);
    } else if (!read_named(&zone.offsets, name)) {
        explain_unknown(name, error);
        return NULL;
    }
    zone.name = name ? memory_string(name) : host_zone_name();
    cache = memory_copy(&zone, sizeof zone);
    return cache;
}

const struct zone *zone_find(const char *name, struct error *error)
{
    pthread_mutex_lock(&cache_lock);
    struct zone *zone = cache;
    while (zone && (name ? zone->is_host || strcmp(zone->name, name) != 0 : !zone->is_host))
        zone = zone->next;
    zone = zone ? zone : add_zone(name, error);
    pthread_mutex_unlock(&cache_lock);
    return zone;
}

const char *zone_name(const struct zone *zone)
{
    return zone->name;
}

static size_t change_at(const struct zone *zone, int64_t utc)
{
    size_t high = zone->offsets.count;
    /* Many zones have not changed for years. */
    size_t low = zone->offsets.changes[high - 1].utc <= utc ? high - 1 : 0;
    while (high - low > 1) {
        const size_t middle = low + (high - low) / 2;
        *(zone->offsets.changes[middle].utc <= utc ? &low : &high) = middle;
    }
    return low;
}

static int64_t offset_at(const struct zone *zone, int64_t utc)
{
    return zone->offsets.changes[change_at(zone, utc)].offset;
}

int64_t zone_to_wall(const struct zone *zone, int64_t utc)
{
    return utc + offset_at(zone, utc);
}

int64_t zone_wall_reached(const struct zone *zone, int64_t utc)
{
    return utc + offset_at(zone, utc - 1);
}

int64_t zone_to_wall_like(const struct zone *zone, int64_t utc, int64_t like_utc)
{
    const int64_t shown = zone_to_wall(zone, utc), reached = zone_wall_reached(zone, utc);
    const bool is_like = (reached - zone_to_wall(zone, like_utc)) % SECONDS_PER_DAY == 0;
    return reached < shown && is_like ? reached : shown;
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
