/* heat2mqtt import: prints an archive from a file that a meter wrote, as `archive` would from the meter. */
#include "terminal.h"

#include "heat2mqtt/util/text.h"

#include <errno.h>
#include <string.h>

#define MAX_FILE_MIB 32
#define MAX_FILE_SIZE ((size_t)MAX_FILE_MIB << 20)

/* Stops at the limit, so that a large foreign file is still told by its first bytes. */
static enum status load(const char *path, struct buffer *bytes, struct error *error)
{
    FILE *stream = fopen(path, "rbe");
    if (!stream)
        return error_set(error, STATUS_FAILED, "cannot be opened: %s", strerror(errno));
    char chunk[16384];
    while (bytes->size < MAX_FILE_SIZE && !feof(stream) && !ferror(stream))
        buffer_append(bytes, chunk, fread(chunk, 1, sizeof chunk, stream));
    const int cause = ferror(stream) ? errno : 0;
    fclose(stream);
    return cause ? error_set(error, STATUS_FAILED, "cannot be read: %s", strerror(cause)) : STATUS_OK;
}

static struct meter *open_file(const struct file_importer *importer, const char *path, struct buffer *bytes,
                               const struct meter_options *options, struct error *error)
{
    if (load(path, bytes, error) != STATUS_OK)
        return NULL;
    struct meter *meter = importer->open((const uint8_t *)buffer_string(bytes), bytes->size, options, error);
    if (!meter && bytes->size >= MAX_FILE_SIZE) {
        const struct error cause = *error;
        error_set(error, cause.status, "%s (only its first %d MiB were read, more than a %s holds)",
                  cause.text, MAX_FILE_MIB, importer->kind);
    }
    return meter;
}

/* The named archive, or else the first that has any records. */
static enum exit_status choose_archive(const struct file_importer *importer, const struct meter *meter,
                                       const char *name, size_t *index)
{
    const struct model *model = meter->model;
    struct buffer held = {0};
    size_t held_count = 0;
    *index = model->archive_count;
    for (size_t i = 0; i < model->archive_count; i++) {
        const bool is_held = importer->content(meter, &model->archives[i]) == FILE_HAS_RECORDS;
        if (is_held)
            buffer_format(&held, "%s%s", held_count++ ? ", " : "", model->archives[i].name);
        if (name ? text_alike(name, model->archives[i].name) : is_held && held_count == 1)
            *index = i;
    }
    const char *holds = held_count ? held.data : "no archive";
    enum exit_status status = EXIT_FAILED;
    if (name && *index == model->archive_count)
        status = cli_usage("a %s has no archive \"%s\"; this file holds %s", importer->kind, name, holds);
    else if (*index == model->archive_count ||
             importer->content(meter, &model->archives[*index]) == FILE_LACKS_ARCHIVE)
        cli_note("the file has no %s records; it holds %s", name ? name : "archive", holds);
    else
        status = EXIT_DONE;
    if (!name && held_count > 1)
        cli_note("printing %s; the file holds %s: choose with --archive", model->archives[*index].name,
                 holds);
    buffer_free(&held);
    return status;
}

static enum exit_status export_archive(const struct file_importer *importer, struct meter *meter,
                                       const struct arguments *arguments)
{
    struct console_request request = terminal_request(CONSOLE_ARCHIVE, arguments);
    size_t index = 0;
    enum exit_status status =
        cli_date_range(arguments, meter->options->zone, &request.from_utc, &request.to_utc);
    if (status == EXIT_DONE)
        status = choose_archive(importer, meter, arguments->archive, &index);
    if (status != EXIT_DONE)
        return status;
    if (strcmp(meter->model->energy_unit, "unknown") == 0)
        cli_note("the file lacks the meter's settings, so it does not say whether energy is in Gcal or GJ");
    request.name = meter->model->archives[index].name;
    return terminal_export(&request, meter, arguments);
}

static enum exit_status import_file(const struct file_importer *importer, const struct meter_options *options,
                                    const struct arguments *arguments)
{
    const char *path = arguments->words[0];
    struct buffer bytes = {0};
    struct error error;
    struct meter *meter = open_file(importer, path, &bytes, options, &error);
    if (!meter)
        error_prefix(&error, "%s: ", path);
    const enum exit_status status = meter ? export_archive(importer, meter, arguments) : cli_fail(&error);
    meter_free(meter);
    buffer_free(&bytes);
    return status;
}

enum exit_status cli_import(const struct arguments *arguments)
{
    const struct driver *const *driver = all_drivers;
    while (*driver && !(*driver)->importer)
        driver++;
    if (!*driver)
        return cli_usage("no driver of this build reads files");
    const struct file_importer *importer = (*driver)->importer;
    if (arguments->word_count != 1)
        return cli_usage("name the file that the %s wrote: heat2mqtt import FILE [--archive NAME]",
                         importer->kind);
    struct error error;
    struct meter_options options = {.zone = zone_find(arguments->timezone, &error)};
    struct catalog *catalog = options.zone ? catalog_open(arguments->models_dir, &error) : NULL;
    options.model = catalog ? catalog_find(catalog, (*driver)->protocol.name, &error) : NULL;
    const enum exit_status status =
        options.model ? import_file(importer, &options, arguments) : cli_fail(&error);
    catalog_free(catalog);
    return status;
}
