/* heat2mqtt archive: exports a range of one archive. */
#include "record_file.h"

#include "heat2mqtt/archive/export.h"
#include "heat2mqtt/util/text.h"

static void show_progress(void *context, uint32_t done, uint32_t remaining)
{
    (void)context;
    cli_progress("records", done, done + remaining);
}

static enum exit_status choose_archive(const struct target *target, size_t *index)
{
    const struct model *model = target->meter->model;
    const char *name = target->word_count == 1 ? target->words[0] : NULL;
    for (*index = 0; name && *index < model->archive_count; ++*index)
        if (text_alike(name, model->archives[*index].name))
            return EXIT_DONE;
    struct buffer known = {0};
    for (size_t i = 0; i < model->archive_count; i++)
        buffer_format(&known, "%s%s", i > 0 ? ", " : "", model->archives[i].name);
    if (model->archive_count == 0)
        cli_note("model %s has no archives; `heat2mqtt read` gives its present values", model->name);
    else if (name)
        cli_note("model %s has no archive \"%s\"; its archives are: %s", model->name, name, known.data);
    else
        cli_note("name one archive after the meter: %s", known.data);
    buffer_free(&known);
    return EXIT_USAGE;
}

static enum exit_status export_archive(struct meter *meter, struct export_request *request,
                                       const struct arguments *arguments)
{
    struct error error;
    if (meter_connect(meter, &error) != STATUS_OK)
        return cli_fail(&error);
    struct record_file *output =
        record_file_open(&meter->model->archives[request->archive], arguments, &error);
    if (!output)
        return cli_fail(&error);
    request->context = output;
    const enum status status = archive_export(meter, request, &error);
    const enum exit_status written = record_file_close(output);
    if (status == STATUS_OK)
        return written;
    cli_note("the export is incomplete: %s", error.text);
    return EXIT_FAILED;
}

enum exit_status cli_archive(const struct arguments *arguments)
{
    struct target target;
    struct export_request request = {.take = record_file_take, .progress = show_progress};
    enum exit_status status = target_open(&target, arguments);
    if (status == EXIT_DONE)
        status = choose_archive(&target, &request.archive);
    if (status == EXIT_DONE)
        status = cli_date_range(arguments, target.config->meter.zone, &request.from_utc, &request.to_utc);
    if (status == EXIT_DONE)
        status = export_archive(target.meter, &request, arguments);
    target_close(&target);
    return status;
}
