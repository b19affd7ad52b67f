/* Loads a whole configuration, and counts its users. */
#include "loader.h"

#include <libgen.h>
#include <stdlib.h>
#include <string.h>

static atomic_bool debug_forced;

void site_force_debug(void)
{
    debug_forced = true;
}

static const char *folder_of(struct arena *arena, const char *path)
{
    const char *folder = dirname(arena_string(arena, path));
    char *absolute = realpath(folder, NULL);
    if (absolute)
        folder = arena_string(arena, absolute);
    free(absolute);
    return folder;
}

static bool load_catalog(struct loader *loader, const config_setting_t *root)
{
    struct site *site = loader->site;
    if (!load_path(loader, root, "models_dir", &site->models_dir))
        return false;
    site->catalog = catalog_open(site->models_dir, loader->error);
    return site->catalog || blame(loader, root, "models_dir");
}

struct site *site_load(const char *path, struct error *error)
{
    return site_load_listing(path, NULL, error);
}

static const config_setting_t *root_of(const struct site *site)
{
    return config_root_setting(&site->file->tree);
}

/* Makes the loader's site, and loads its `gateway` group. Release the site also on failure. */
static bool begin_site(struct loader *loader, const char *path, struct error *error)
{
    struct site *site = memory_zeroed(1, sizeof *site);
    site->references = 1;
    *loader = (struct loader){
        .site = site, .arena = &site->arena, .error = error, .folder = folder_of(&site->arena, path)};
    site->file = cfgfile_read(path, error);
    return site->file &&
           cfg_check_keys(root_of(site),
                          KEYS("gateway", "mqtt", "models_dir", "buses", "access", "home_assistant", "web",
                               "alerts", "statement", "sheet"),
                          error) &&
           load_gateway(loader, root_of(site));
}

struct site *site_load_gateway(const char *path, struct error *error)
{
    struct loader loader;
    if (begin_site(&loader, path, error))
        return loader.site;
    site_release(loader.site);
    return NULL;
}

struct site *site_load_listing(const char *path, struct buffer *mistakes, struct error *error)
{
    struct loader loader;
    const config_setting_t *root = begin_site(&loader, path, error) ? root_of(loader.site) : NULL;
    struct site *site = loader.site;
    const bool ok = root && load_destinations(&loader, root) && load_catalog(&loader, root) &&
                    load_site_heat(&loader, root) && load_buses(&loader, root) &&
                    load_sheets(&loader, root, mistakes) && load_access(&loader, root);
    name_set_free(&loader.device_ids);
    name_set_free(&loader.ports);
    if (!ok) {
        site_release(site);
        return NULL;
    }
    index_devices(site);
    settle_store_limit(site);
    warn_of_login(site, root);
    warn_of_idle_limits(site, root);
    if (debug_forced)
        site->log_level = LOG_LEVEL_DEBUG;
    return site;
}

struct site *site_retain(struct site *site)
{
    atomic_fetch_add(&site->references, 1);
    return site;
}

void site_release(struct site *site)
{
    if (!site || atomic_fetch_sub(&site->references, 1) != 1)
        return;
    if (site->catalog)
        catalog_free(site->catalog);
    cfgfile_free(site->file);
    arena_free(&site->arena);
    free(site);
}
