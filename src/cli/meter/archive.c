/* heat2mqtt archive, which exports a range of one archive, and heat2mqtt reread, which compares it with the
 * store. */
#include "group.h"
#include "terminal.h"

#include "heat2mqtt/util/text.h"

static enum exit_status choose_archive(const struct target *target, const char **chosen)
{
    const struct model *model = target->meter->model;
    const char *name = target->word_count == 1 ? target->words[0] : NULL;
    for (size_t i = 0; name && i < model->archive_count; i++) {
        *chosen = model->archives[i].name;
        if (text_alike(name, *chosen))
            return EXIT_DONE;
    }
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

static enum exit_status read_range(enum console_verb verb, const struct arguments *arguments)
{
    struct target target;
    struct console_request request = terminal_request(verb, arguments);
    enum exit_status status = target_open(&target, arguments);
    if (status == EXIT_DONE)
        status = choose_archive(&target, &request.name);
    if (status == EXIT_DONE)
        status = cli_date_range(arguments, target.config->meter.zone, &request.from_utc, &request.to_utc);
    if (status == EXIT_DONE)
        status = terminal_run(&request, &target, arguments);
    target_close(&target);
    return status;
}

enum exit_status cli_archive(const struct arguments *arguments)
{
    return read_range(CONSOLE_ARCHIVE, arguments);
}

enum exit_status cli_reread(const struct arguments *arguments)
{
    if (group_is_named(arguments))
        return group_run(CONSOLE_REREAD, arguments, 1, "reread needs an archive, such as hourly");
    return read_range(CONSOLE_REREAD, arguments);
}
