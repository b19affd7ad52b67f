/* The known models: those built in, and the user's files. */
#include "heat2mqtt/meter/catalog.h"

#include "heat2mqtt/meter/driver.h"
#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/embedded.h"
#include "heat2mqtt/util/text.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

/* Built-in models are not counted, so that a release which adds one takes no room from a site. */
#define MAX_TITLE_SIZE 64
#define MAX_OWN_MODELS 256
#define SUFFIX ".cfg"

extern const struct embedded_file builtin_models[];

struct entry {
    const char *name;
    const struct embedded_file *builtin; /* NULL for a site's own */
    struct model *model;
    struct model *replaced;                 /* the built-in one, when a site's own borrows from it */
    struct model *in_order[ORDER_DCBA + 1]; /* each is shared by the devices that state that `order` */
};

struct catalog {
    struct entry *entries;
    size_t count, capacity;
    struct arena arena;
};

const struct driver *driver_find(const char *protocol)
{
    const struct driver *const *driver = all_drivers;
    while (*driver && strcmp((*driver)->protocol.name, protocol) != 0)
        driver++;
    return *driver;
}

/* A driver begins with its protocol, and `prepare` may have given the model a driver of its own. */
const struct driver *driver_of(const struct model *model)
{
    _Static_assert(offsetof(struct driver, protocol) == 0, "a protocol's address is its driver's");
    return (const struct driver *)model->protocol;
}

static const struct protocol *find_protocol(const char *name)
{
    const struct driver *driver = driver_find(name);
    return driver ? &driver->protocol : NULL;
}

static bool run_prepare(void *context, struct error *error)
{
    struct model *model = context;
    return driver_of(model)->prepare(model, error);
}

/* The first release took any group `driver`, so no fault in it stops a gateway. */
static struct model *prepare(struct model *model, struct error *error)
{
    if (!model || !driver_of(model)->prepare ||
        cfg_check_leniently(model_driver_section(model), run_prepare, model, error))
        return model;
    model_free(model);
    return NULL;
}

struct model *catalog_load(struct cfgfile *file, struct error *error)
{
    return prepare(file ? model_load(file, find_protocol, error) : NULL, error);
}

static struct entry *find_entry(struct catalog *catalog, const char *name)
{
    for (size_t i = 0; i < catalog->count; i++) {
        if (text_alike(catalog->entries[i].name, name))
            return &catalog->entries[i];
    }
    return NULL;
}

/* People type a model as its front panel spells it: ТСРВ-043 is tsrv043. */
static void append_in_latin(struct buffer *out, const char *name)
{
    static const char *const letters[] = {"a",  "b",  "v",  "g",    "d", "e", "zh", "z", "i",  "y", "k",
                                          "l",  "m",  "n",  "o",    "p", "r", "s",  "t", "u",  "f", "kh",
                                          "ts", "ch", "sh", "shch", "",  "y", "",   "e", "yu", "ya"};
    const uint8_t cp1251_capital_a = 0xC0; /* the alphabet follows it, and then again in lower case */
    uint8_t bytes[UINT8_MAX];
    size_t size = 0;
    if (!text_to_cp1251(name, bytes, sizeof bytes, &size)) {
        buffer_text(out, name);
        return;
    }
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] >= cp1251_capital_a)
            buffer_text(out, letters[(size_t)(bytes[i] - cp1251_capital_a) % COUNT_OF(letters)]);
        else
            buffer_char(out, (char)bytes[i]);
    }
}

/* A corrected copy of a built-in model need not repeat its `heat`, `faults` and `title_ru`. */
static struct model *borrow_heat_map(struct model *model, const struct entry *entry)
{
    const struct embedded_file *file = entry ? entry->builtin : NULL;
    struct error error;
    if (!file || (model->heat->has_heat_section && model->heat->has_faults_section && model->title_ru))
        return NULL;
    struct model *builtin = catalog_load(cfgfile_parse(file->name, file->bytes, file->size, &error), &error);
    if (builtin && builtin->protocol == model->protocol) {
        struct heat_map *map = arena_zeroed(&model->arena, 1, sizeof *map);
        *map = heat_map_completed(model->heat, builtin->heat);
        model->heat = map;
    }
    if (builtin && !model->title_ru && strcmp(model->title, builtin->title) == 0)
        model->title_ru = builtin->title_ru;
    return builtin;
}

static bool add_file(struct catalog *catalog, const char *path, struct error *error)
{
    struct model *model = catalog_load(cfgfile_read(path, error), error);
    if (!model)
        return false;
    struct entry *entry = find_entry(catalog, model->name);
    if (entry ? entry->builtin != NULL : catalog->count < catalog->capacity) {
        struct model *replaced = borrow_heat_map(model, entry);
        *(entry ? entry : &catalog->entries[catalog->count++]) =
            (struct entry){.name = model->name, .model = model, .replaced = replaced};
        return true;
    }
    if (entry)
        cfg_fail(config_lookup(&model->file->tree, "name"), error, "%s has this name too; rename one",
                 entry->model->file->path);
    else
        error_set(error, STATUS_INVALID, "%s: more than %d models; remove unused ones", path, MAX_OWN_MODELS);
    model_free(model);
    return false;
}

static int is_model_file(const struct dirent *file)
{
    const char *suffix = strrchr(file->d_name, '.');
    return file->d_name[0] != '.' && suffix && strcasecmp(suffix, SUFFIX) == 0;
}

static bool add_directory(struct catalog *catalog, const char *directory, struct error *error)
{
    struct dirent **files = NULL;
    const int count = scandir(directory, &files, is_model_file, alphasort);
    if (count < 0) {
        error_set(error, STATUS_INVALID, "cannot read the folder %s: %s; create it or remove models_dir",
                  directory, strerror(errno));
        return false;
    }
    bool sound = true;
    for (int i = 0; i < count; i++) {
        sound = sound &&
                add_file(catalog, arena_format(&catalog->arena, "%s/%s", directory, files[i]->d_name), error);
        free(files[i]);
    }
    free(files);
    return sound;
}

struct catalog *catalog_open(const char *models_dir, struct error *error)
{
    struct catalog *catalog = memory_zeroed(1, sizeof *catalog);
    while (builtin_models[catalog->capacity].name)
        catalog->capacity++;
    catalog->capacity += MAX_OWN_MODELS;
    catalog->entries = arena_zeroed(&catalog->arena, catalog->capacity, sizeof *catalog->entries);
    for (const struct embedded_file *file = builtin_models; file->name; file++) {
        const int length = (int)(strlen(file->name) - strlen(SUFFIX));
        catalog->entries[catalog->count++] = (struct entry){
            .name = arena_format(&catalog->arena, "%.*s", length, file->name), .builtin = file};
    }
    if (!models_dir || add_directory(catalog, models_dir, error))
        return catalog;
    catalog_free(catalog);
    return NULL;
}

void catalog_free(struct catalog *catalog)
{
    if (!catalog)
        return;
    for (size_t i = 0; i < catalog->count; i++) {
        for (size_t order = 0; order < COUNT_OF(catalog->entries[i].in_order); order++)
            model_free(catalog->entries[i].in_order[order]);
        model_free(catalog->entries[i].model);
        model_free(catalog->entries[i].replaced);
    }
    arena_free(&catalog->arena);
    free(catalog);
}

size_t catalog_count(const struct catalog *catalog)
{
    return catalog->count;
}

const char *catalog_name(const struct catalog *catalog, size_t index)
{
    return catalog->entries[index].name;
}

static void explain_unknown(const struct catalog *catalog, const char *name, const char *latin,
                            struct error *error)
{
    struct suggestion suggestion = {.word = latin};
    struct buffer text = {0};
    for (size_t i = 0; i < catalog->count; i++)
        suggestion_offer(&suggestion, catalog->entries[i].name);
    /* Short names are all alike: VKT-7 is another maker's meter, not a slip for tv7. */
    if (suggestion.best && 2 * suggestion.distance >= strlen(suggestion.best))
        suggestion.best = NULL;
    if (suggestion.best)
        buffer_format(&text, "did you mean \"%s\"? ", suggestion.best);
    buffer_text(&text, "Known models:");
    for (size_t i = 0; i < catalog->count; i++)
        buffer_format(&text, "%s %s", i ? "," : "", catalog->entries[i].name);
    error_set(error, STATUS_INVALID, "unknown model \"%s\"%s %s", name, suggestion.best ? ";" : ".",
              buffer_string(&text));
    buffer_free(&text);
}

static const struct model *model_of_entry(struct entry *entry, struct error *error)
{
    const struct embedded_file *file = entry->builtin;
    if (!entry->model)
        entry->model = catalog_load(cfgfile_parse(file->name, file->bytes, file->size, error), error);
    return entry->model;
}

/* The title "TVK-01/02" stands for TVK-01 and TVK-02 too. */
static bool title_names(const char *title, const char *name)
{
    const char *slash = strchr(title, '/');
    const int first = (int)strcspn(title, "/"), stem = slash ? first - (int)strlen(slash + 1) : -1;
    char one[MAX_TITLE_SIZE], other[MAX_TITLE_SIZE];
    snprintf(one, sizeof one, "%.*s", first, title);
    snprintf(other, sizeof other, "%.*s%s", stem, title, slash ? slash + 1 : "");
    return text_alike(title, name) || (stem > 0 && (text_alike(one, name) || text_alike(other, name)));
}

/* A list of buildings has the name that stands on the meter. Only built-in models are found so, because a
 * user's copies keep their title. */
static struct entry *find_by_title(struct catalog *catalog, const char *name)
{
    for (struct entry *entry = catalog->entries; entry < catalog->entries + catalog->count; entry++) {
        const struct model *model = entry->builtin ? model_of_entry(entry, &(struct error){0}) : NULL;
        if (model && title_names(model->title, name))
            return entry;
    }
    return NULL;
}

const struct model *catalog_find(struct catalog *catalog, const char *name, struct error *error)
{
    struct buffer latin = {0};
    append_in_latin(&latin, name);
    struct entry *entry = find_entry(catalog, buffer_string(&latin));
    if (!entry)
        entry = find_by_title(catalog, buffer_string(&latin));
    if (!entry)
        explain_unknown(catalog, name, buffer_string(&latin), error);
    buffer_free(&latin);
    return entry ? model_of_entry(entry, error) : NULL;
}

const struct model *catalog_in_order(struct catalog *catalog, const struct model *model,
                                     enum byte_order order, struct error *error)
{
    if (order == model->order)
        return model;
    struct model **variant = &find_entry(catalog, model->name)->in_order[order];
    if (!*variant)
        *variant = prepare(model_load_in_order(model, order, find_protocol, error), error);
    if (*variant) { /* these two may be borrowed */
        (*variant)->heat = model->heat;
        (*variant)->title_ru = model->title_ru;
    }
    return *variant;
}
