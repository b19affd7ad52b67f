/* Host clocks, the meters' time zone, and times as text. */
#include "support.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

int64_t monotonic_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * NS_PER_S + now.tv_nsec;
}

double host_time(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

bool use_zone(const char *name)
{
    char path[PATH_MAX];
    struct stat info;
    snprintf(path, sizeof path, "/usr/share/zoneinfo/%s", name);
    if (strcmp(name, "UTC") != 0 && (stat(path, &info) != 0 || !S_ISREG(info.st_mode)))
        return fail("unknown time zone \"%s\": give a name such as Europe/Moscow, and install tzdata", name);
    setenv("TZ", name, 1);
    tzset();
    return true;
}

int64_t sim_wall_at(int64_t instant)
{
    time_t time = instant;
    struct tm local;
    return localtime_r(&time, &local) ? instant + local.tm_gmtoff : instant;
}

int64_t instant_of_wall(int64_t wall)
{
    /* The offset of the day before settles a repeated hour as its first pass. */
    int64_t early = wall - (sim_wall_at(wall - 86400) - (wall - 86400));
    int64_t late = wall - (sim_wall_at(wall + 86400) - (wall + 86400));
    return sim_wall_at(early) != wall && sim_wall_at(late) == wall ? late : early;
}

bool sim_zone_has_summer_time(void)
{
    int64_t now = (int64_t)host_time();
    for (int64_t ahead = 0; ahead < 365 * 86400; ahead += 90 * 86400)
        if (sim_wall_at(now + ahead) - ahead != sim_wall_at(now))
            return true;
    return false;
}

bool parse_time(const char *text, int64_t *instant)
{
    static const char *const formats[] = {"%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S",
                                          "%Y-%m-%dT%H:%M", "%Y-%m-%d"};
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        struct tm parts = {0};
        const char *end = strptime(text, formats[i], &parts);
        if (!end || *end || parts.tm_year < 70 || parts.tm_year > 205)
            continue;
        int64_t offset = parts.tm_gmtoff;
        int day = parts.tm_mday;
        int64_t wall = timegm(&parts);
        if (parts.tm_mday != day)
            break;
        *instant = i == 0 ? wall - offset : instant_of_wall(wall);
        return true;
    }
    return fail("\"%s\" is not a time from 1970 to 2105, written as 2026-01-31T12:00:00", text);
}

static size_t format_wall(char *text, size_t size, int64_t wall)
{
    time_t time = wall;
    struct tm parts = {0};
    gmtime_r(&time, &parts);
    return strftime(text, size, "%Y-%m-%dT%H:%M:%S", &parts);
}

void add_wall(cJSON *object, const char *key, int64_t wall)
{
    char text[32] = "";
    format_wall(text, sizeof text, wall);
    cJSON_AddStringToObject(object, key, text);
}

void add_rfc3339(cJSON *object, const char *key, int64_t instant)
{
    char text[64];
    int64_t wall = sim_wall_at(instant);
    int minutes = (int)((wall - instant) / 60);
    size_t used = format_wall(text, sizeof text, wall);
    snprintf(text + used, sizeof text - used, "%c%02d:%02d", minutes < 0 ? '-' : '+', abs(minutes) / 60,
             abs(minutes) % 60);
    cJSON_AddStringToObject(object, key, text);
}
