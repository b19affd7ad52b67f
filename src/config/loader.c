/* What the readers of the configuration's sections share. */
#include "loader.h"

#include "heat2mqtt/util/text.h"

#include <errno.h>
#include <inttypes.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_PREFIX_LENGTH 128

const config_setting_t *place_of(const config_setting_t *group, const char *key)
{
    const config_setting_t *setting = config_setting_get_member(group, key);
    return setting ? setting : group;
}

bool blame(struct loader *loader, const config_setting_t *group, const char *key)
{
    return cfg_fail(place_of(group, key), loader->error, "%s", loader->error->text);
}

static bool is_sequence(const config_setting_t *setting)
{
    return config_setting_is_list(setting) || config_setting_is_array(setting);
}

size_t entry_count(const config_setting_t *list)
{
    return !list ? 0 : is_sequence(list) ? (size_t)config_setting_length(list) : 1;
}

const config_setting_t *entry_at(const config_setting_t *list, size_t index)
{
    return is_sequence(list) ? config_setting_get_elem(list, (unsigned)index) : list;
}

bool check_count(struct loader *loader, const config_setting_t *list, size_t limit)
{
    return entry_count(list) <= limit ||
           cfg_fail(list, loader->error, "has %zu entries; the limit is %zu", entry_count(list), limit);
}

static bool has_control_character(const char *text)
{
    while ((uint8_t)*text >= ' ' && *text != 0x7F)
        text++;
    return *text != '\0';
}

bool load_text(struct loader *loader, const config_setting_t *group, const char *key, const char **value)
{
    const char *text = NULL;
    if (!cfg_string(group, key, &text, loader->error))
        return false;
    if (!text)
        return true;
    const config_setting_t *place = place_of(group, key);
    if (!*text || strlen(text) > MAX_TEXT_LENGTH)
        return cfg_fail(place, loader->error, "must have 1 to %d bytes of text", MAX_TEXT_LENGTH);
    if (has_control_character(text) || !text_is_utf8(text, strlen(text)))
        return cfg_fail(place, loader->error,
                        "holds a control character or a broken \\x escape; write a backslash as \\\\");
    *value = text;
    return true;
}

bool load_text_or_number(struct loader *loader, const config_setting_t *group, const char *key,
                         const char **value)
{
    const config_setting_t *setting = config_setting_get_member(group, key);
    int64_t number = 0;
    if (!setting || !config_setting_is_number(setting))
        return load_text(loader, group, key, value);
    if (!cfg_integer(group, key, 0, INT64_MAX, &number, loader->error))
        return false;
    *value = arena_format(&loader->site->arena, "%" PRId64, number);
    return true;
}

bool load_id(struct loader *loader, const config_setting_t *group, const char *key, const char **value)
{
    const char *id = NULL;
    if (!cfg_string(group, key, &id, loader->error))
        return false;
    if (id && (!text_is_id(id) || strlen(id) > MAX_ID_LENGTH))
        return cfg_fail(place_of(group, key), loader->error,
                        "\"%.80s\" will not do; use 1 to %d Latin letters, digits, _ or -", id,
                        MAX_ID_LENGTH);
    *value = id ? id : *value;
    return true;
}

bool load_topic(struct loader *loader, const config_setting_t *group, const char *key, const char **value)
{
    const char *text = NULL;
    if (!load_text(loader, group, key, &text))
        return false;
    if (!text)
        return true;
    if (strpbrk(text, "+#"))
        return cfg_fail(place_of(group, key), loader->error,
                        "a topic cannot hold the wildcards + and #; remove them");
    size_t length = strlen(text);
    while (length > 0 && text[length - 1] == '/')
        length--;
    if (length == 0 || length > MAX_PREFIX_LENGTH)
        return cfg_fail(place_of(group, key), loader->error, "must be a topic of 1 to %d bytes",
                        MAX_PREFIX_LENGTH);
    *value = arena_format(loader->arena, "%.*s", (int)length, text);
    return true;
}

bool load_path(struct loader *loader, const config_setting_t *group, const char *key, const char **value)
{
    const char *path = NULL;
    if (!load_text(loader, group, key, &path))
        return false;
    if (path && *path == '~')
        return cfg_fail(place_of(group, key), loader->error, "~ is not expanded here; write the whole path");
    if (path)
        *value = *path == '/' ? path : arena_format(loader->arena, "%s/%s", loader->folder, path);
    return true;
}

bool load_readable_path(struct loader *loader, const config_setting_t *group, const char *key,
                        const char **path)
{
    return load_path(loader, group, key, path) &&
           (!*path || access(*path, R_OK) == 0 ||
            cfg_fail(place_of(group, key), loader->error,
                     "cannot read %s: %s; check the path and its permissions", *path, strerror(errno)));
}

bool load_zone(struct loader *loader, const config_setting_t *group, const struct zone **value)
{
    const char *name = NULL;
    if (!load_text(loader, group, "timezone", &name))
        return false;
    if (name || !*value)
        *value = zone_find(name, loader->error);
    return *value || blame(loader, group, "timezone");
}

bool load_count(struct loader *loader, const config_setting_t *group, const char *key, uint32_t min,
                uint32_t max, uint32_t *value)
{
    int64_t wide = *value;
    const bool ok = cfg_integer(group, key, min, max, &wide, loader->error);
    *value = (uint32_t)wide;
    return ok;
}

bool load_secret(struct loader *loader, const config_setting_t *group, const char *key, const char **value)
{
    char file_key[32];
    snprintf(file_key, sizeof file_key, "%s_file", key);
    const char *text = NULL, *path = NULL;
    if (!cfg_string(group, key, &text, loader->error) || !load_path(loader, group, file_key, &path))
        return false;
    if (text && path)
        return cfg_fail(place_of(group, file_key), loader->error, "%s is set too; keep one of the two", key);
    if (text && strlen(text) > CFGFILE_MAX_SECRET)
        return cfg_fail(place_of(group, key), loader->error, "is longer than the limit of %d bytes",
                        CFGFILE_MAX_SECRET);
    if (path)
        text = cfgfile_read_secret(path, loader->arena, loader->error);
    if (path && !text)
        return blame(loader, group, file_key);
    if (text && *text)
        *value = text;
    return true;
}

bool note_failure(struct loader *loader, bool is_sound)
{
    if (!is_sound && loader->note_mistake)
        loader->note_mistake(loader->mistakes_context, cfg_take_blame(), loader->error->text);
    return is_sound;
}

bool goes_on(const struct loader *loader, bool is_sound)
{
    return is_sound || loader->note_mistake;
}

bool run_step(struct loader *loader, load_step step, struct bus_entry *entry)
{
    config_setting_t *thinned = NULL;
    while (!step(loader, entry)) {
        if (!loader->note_mistake)
            return false;
        const struct cfg_blame blame = cfg_take_blame();
        /* A group that has just lost a value may fail for the lack of it, which is no further mistake. */
        if (!blame.setting || blame.setting != thinned)
            loader->note_mistake(loader->mistakes_context, blame, loader->error->text);
        if (!blame.setting || config_setting_is_aggregate(blame.setting))
            return false;
        thinned = config_setting_parent(blame.setting);
        config_setting_remove_elem(thinned, (unsigned)config_setting_index(blame.setting));
    }
    return true;
}

struct source_place source_of(const config_setting_t *setting)
{
    const struct cfg_origin *origin = cfg_origin_of(setting);
    return origin ? (struct source_place){origin->path, origin->row}
                  : (struct source_place){NULL, config_setting_source_line(setting)};
}

const char *source_text(struct loader *loader, struct source_place place)
{
    if (place.sheet)
        return arena_format(loader->arena, "row %u of %s", place.number, basename(place.sheet));
    return arena_format(loader->arena, "line %u%s", place.number,
                        loader->note_mistake ? " of the configuration" : "");
}

static int compare_claims(const void *first, const void *second)
{
    return strcmp(((const struct claim *)first)->name, ((const struct claim *)second)->name);
}

struct claim *name_set_find(const struct name_set *set, const char *name)
{
    struct claim *const *found = tfind(&(struct claim){.name = name}, &set->tree, compare_claims);
    return found ? *found : NULL;
}

const struct claim *name_set_claim(struct name_set *set, const char *name, const config_setting_t *place)
{
    const struct claim *earlier = name_set_find(set, name);
    if (earlier)
        return earlier;
    const size_t size = strlen(name) + 1;
    struct claim *claim = memory_zeroed(1, sizeof *claim + size);
    claim->name = memcpy(claim + 1, name, size);
    if (place)
        claim->place = source_of(place);
    if (!tsearch(claim, &set->tree, compare_claims))
        abort(); /* out of memory */
    return NULL;
}

void name_set_free(struct name_set *set)
{
    tdestroy(set->tree, free);
    set->tree = NULL;
}
