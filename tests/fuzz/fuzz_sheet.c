/* A sheet's file, under a fixed configuration. Files that it names are not opened: see CMakeLists.txt. */
#include "support/fuzz.h"

#include "heat2mqtt/config/site.h"
#include "heat2mqtt/util/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char configuration[] =
    "gateway = { id = \"gw\"; timezone = \"UTC\"; }; mqtt = { url = \"tcp://127.0.0.1\"; };"
    "sheet = { file = \"sites.csv\"; columns = { title = \"IMEI\"; key = \"modem.id\"; };"
    "  defaults = { port = \"listen://0.0.0.0:5020\"; modem = { type = \"irz\"; }; address = 1;"
    "               model = \"tv7\"; systems = { name = \"heating\"; energy = 1; supply = 1; }; }; };";

static struct input file;

struct cfgfile *__wrap_cfgfile_read(const char *path, struct error *error)
{
    return cfgfile_parse(path, configuration, strlen(configuration), error);
}

bool __wrap_cfgfile_read_bytes(const char *path, size_t limit, struct buffer *bytes, struct error *error)
{
    (void)path, (void)limit, (void)error;
    buffer_append(bytes, file.data, file.size);
    return true;
}

const char *__wrap_cfgfile_read_secret(const char *path, struct arena *arena, struct error *error)
{
    (void)error;
    return arena_string(arena, path);
}

/* The rows' settings are gone by now, so this finds any text that still points into them. */
static void read_all(const struct site *site)
{
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);
    require(out);
    site_print(site, out);
    for (size_t i = 0; i < site->device_count; i++) {
        const struct device_config *device = site->places[i].device;
        for (size_t n = 0; n < device->note_count; n++)
            require(text_is_utf8(device->notes[n].title, strlen(device->notes[n].title)) &&
                    text_is_utf8(device->notes[n].text, strlen(device->notes[n].text)));
    }
    fclose(out);
    free(text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    log_set_level(LOG_LEVEL_ERROR);
    file = (struct input){data, size};
    struct error error = {0};
    struct buffer mistakes = {0};
    struct site *site = site_load_listing("site.cfg", &mistakes, &error);
    require(!site == (mistakes.size > 0));
    require(text_is_utf8(buffer_string(&mistakes), mistakes.size));
    if (site)
        read_all(site);
    else
        require_message(&error);
    buffer_free(&mistakes);
    site_release(site);
    return 0;
}
