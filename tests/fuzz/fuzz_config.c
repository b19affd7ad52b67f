/* A configuration file. The secret and model files that it names are not opened: see CMakeLists.txt. */
#include "support/fuzz.h"

#include "heat2mqtt/config/site.h"
#include "heat2mqtt/meter/catalog.h"
#include "heat2mqtt/util/log.h"

#include <stdio.h>
#include <stdlib.h>

static struct input file;

struct cfgfile *__wrap_cfgfile_read(const char *path, struct error *error)
{
    return cfgfile_parse(path, (const char *)file.data, file.size, error);
}

const char *__wrap_cfgfile_read_secret(const char *path, struct arena *arena, struct error *error)
{
    (void)error;
    return arena_string(arena, path);
}

struct catalog *__real_catalog_open(const char *models_dir, struct error *error);

struct catalog *__wrap_catalog_open(const char *models_dir, struct error *error)
{
    (void)models_dir;
    return __real_catalog_open(NULL, error);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    log_set_level(LOG_LEVEL_ERROR);
    file = (struct input){data, size};
    struct error error = {0};
    struct site *site = site_load("site.cfg", &error);
    if (!site) {
        require_message(&error);
        return 0;
    }
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);
    require(out);
    site_print(site, out);
    fclose(out);
    free(text);
    site_release(site);
    return 0;
}
