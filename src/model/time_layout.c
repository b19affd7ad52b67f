/* Reads a `format` such as "month day hour year", and turns such bytes into a time and back. */
#include "raw_bits.h"
#include "reader.h"

#include "heat2mqtt/util/bytes.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define CENTURY 2000
#define BLANKS " ,\t"

/* In the order of enum time_part_kind. */
static const char *const part_names[] = {"year",      "month",   "day",  "hour",    "minute", "second",
                                         "full_year", "weekday", "unix", "archive", NULL};

bool time_has(const struct time_layout *layout, enum time_part_kind kind)
{
    for (size_t i = 0; i < layout->count; i++) {
        if (layout->parts[i].kind == kind)
            return true;
    }
    return false;
}

/* "name", "name:2", or a number with the same. */
static bool read_part(const char *word, size_t length, struct time_part *part)
{
    const size_t stem = strcspn(word, ":" BLANKS);
    size_t kind = 0;
    while (part_names[kind] &&
           (strlen(part_names[kind]) != stem || memcmp(part_names[kind], word, stem) != 0))
        kind++;
    const uint8_t least = kind == PART_SECONDS ? 4 : kind == PART_FULL_YEAR ? 2 : 1;
    *part = (struct time_part){.kind = (enum time_part_kind)kind, .size = least};
    if (stem < length) {
        if (length != stem + 2 || !strchr("124", word[stem + 1]) || word[stem + 1] - '0' < least)
            return false;
        part->size = (uint8_t)(word[stem + 1] - '0');
    }
    if (kind != PART_FIXED)
        return true;
    char *end = NULL;
    const unsigned long fixed = strtoul(word, &end, 0);
    part->fixed = (uint16_t)fixed;
    return isdigit((unsigned char)*word) && end == word + stem &&
           fixed <= (part->size == 1 ? UINT8_MAX : UINT16_MAX);
}

static bool read_parts(const config_setting_t *setting, const char *text, struct time_layout *layout,
                       struct error *error)
{
    layout->count = layout->size = 0;
    for (text += strspn(text, BLANKS); *text; text += strspn(text, BLANKS)) {
        const size_t length = strcspn(text, BLANKS);
        struct time_part part;
        if (!read_part(text, length, &part))
            return cfg_fail(
                setting, error,
                "unknown part \"%.*s\"; list year, full_year, month, day, hour, minute, second, weekday, "
                "unix, archive or a number, with spaces between them and :2 after one that fills a register",
                (int)length, text);
        if (layout->count == TIME_MAX_PARTS)
            return cfg_fail(setting, error, "has more than %d parts; leave some out", TIME_MAX_PARTS);
        if (part.kind != PART_FIXED && time_has(layout, part.kind))
            return cfg_fail(setting, error, "names %s twice; remove one", part_names[part.kind]);
        layout->parts[layout->count++] = part;
        layout->size += part.size;
        text += length;
    }
    return true;
}

static bool check_parts(const config_setting_t *setting, const struct time_layout *layout,
                        enum time_part_kind finest, struct error *error)
{
    const bool counts_seconds = time_has(layout, PART_SECONDS);
    for (unsigned kind = PART_YEAR; kind <= PART_SECOND; kind++) {
        const bool has = time_has(layout, (enum time_part_kind)kind) ||
                         (kind == PART_YEAR && time_has(layout, PART_FULL_YEAR));
        if (counts_seconds && has)
            return cfg_fail(setting, error, "unix is the whole time; remove %s", part_names[kind]);
        if (!counts_seconds && !has && kind <= finest)
            return cfg_fail(setting, error, "lacks the %s; add it where the device has it", part_names[kind]);
    }
    return true;
}

bool read_time_format(const config_setting_t *group, enum time_part_kind finest, struct time_layout *layout,
                      struct error *error)
{
    const config_setting_t *setting = config_setting_get_member(group, "format");
    const char *text = NULL;
    int order = (int)layout->order;
    int64_t epoch = date_from_wall(layout->epoch).year;
    if ((layout->size == 0 &&
         !cfg_require(group, "format", "\"year month day hour minute second\"", error)) ||
        !cfg_string(group, "format", &text, error) || (text && !read_parts(setting, text, layout, error)) ||
        !check_parts(setting ? setting : group, layout, finest, error) ||
        !cfg_choice(group, "order", order_names, &order, error) ||
        !cfg_bool(group, "bcd", &layout->is_bcd, error) ||
        !cfg_integer(group, "epoch", 1900, 2020, &epoch, error))
        return false;
    const char *idle_key = time_has(layout, PART_SECONDS) ? "bcd" : "epoch";
    if (config_setting_get_member(group, idle_key))
        return cfg_fail(config_setting_get_member(group, idle_key), error,
                        "does not apply to this format; remove it");
    layout->order = (enum byte_order)order;
    return date_to_wall(&(struct date){.year = (int)epoch, .month = 1, .day = 1}, &layout->epoch);
}

/* A part as an integer point, so that the codec does its byte order and BCD. */
static struct point point_of(const struct time_layout *layout, const struct time_part *part)
{
    const bool is_bcd = layout->is_bcd && part->kind < PART_SECONDS;
    return (struct point){
        .size = part->size, .order = layout->order, .radix = is_bcd ? 10 : 0, .digit_bits = is_bcd ? 4 : 0};
}

/* -1 for digits that are not decimal. */
static int64_t load_part(const struct time_layout *layout, const struct time_part *part, const uint8_t *raw)
{
    const struct point point = point_of(layout, part);
    uint64_t bits = raw_bits_load(point.order, raw, point.size);
    int64_t code = 0;
    /* Some devices leave rubbish in the half of a register that a small number does not use. */
    if (part->kind > PART_YEAR && part->kind <= PART_SECOND)
        bits &= UINT8_MAX;
    return code_from_bits(&point, bits, &code) ? code : -1;
}

enum time_state time_decode(const struct time_layout *layout, const uint8_t *raw, int64_t *wall,
                            struct date *shown)
{
    int64_t values[PART_FIXED + 1] = {[PART_DAY] = 1};
    const uint8_t *at = raw;
    for (const struct time_part *part = layout->parts; part < layout->parts + layout->count;
         at += part++->size)
        values[part->kind] = load_part(layout, part, at);
    if (time_has(layout, PART_SECONDS)) {
        *wall = layout->epoch + values[PART_SECONDS];
        return values[PART_SECONDS] == 0 ? TIME_UNSET : TIME_VALID;
    }
    const bool is_full = time_has(layout, PART_FULL_YEAR);
    const int64_t year = is_full ? values[PART_FULL_YEAR] % 10000 : CENTURY + values[PART_YEAR] % 256;
    const struct date date = {(int)year,
                              (int)values[PART_MONTH],
                              (int)values[PART_DAY],
                              (int)values[PART_HOUR],
                              (int)values[PART_MINUTE],
                              (int)values[PART_SECOND]};
    if (shown)
        *shown = date;
    if (year >= (is_full ? 1970 : CENTURY) && year < CENTURY + 100 && date.hour >= 0 && date.minute >= 0 &&
        date.second >= 0 && date_to_wall(&date, wall))
        return TIME_VALID;
    return bytes_all(raw, layout->size, 0) || bytes_all(raw, layout->size, 0xFF) ? TIME_UNSET
                                                                                 : TIME_IMPOSSIBLE;
}

void time_encode(const struct time_layout *layout, int64_t wall, uint32_t archive_code, uint8_t *raw)
{
    const struct date date = date_from_wall(wall);
    const int64_t values[PART_FIXED + 1] = {
        [PART_YEAR] = date.year % 100,
        [PART_MONTH] = date.month,
        [PART_DAY] = date.day,
        [PART_HOUR] = date.hour,
        [PART_MINUTE] = date.minute,
        [PART_SECOND] = date.second,
        [PART_FULL_YEAR] = date.year,
        [PART_WEEKDAY] = (wall_weekday(wall) + 6) % 7 + 1,
        [PART_SECONDS] = wall - layout->epoch,
        [PART_ARCHIVE] = archive_code,
    };
    memset(raw, 0, layout->size);
    for (const struct time_part *part = layout->parts; part < layout->parts + layout->count;
         raw += part++->size) {
        const struct point point = point_of(layout, part);
        code_store(&point, raw, part->kind == PART_FIXED ? part->fixed : values[part->kind]);
    }
}
