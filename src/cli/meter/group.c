/* --group and --all of set, sync-time and reread. */
#include "group.h"

#include "../command.h"
#include "terminal.h"

bool group_is_named(const struct arguments *arguments)
{
    return arguments->group || arguments->all;
}

static enum exit_status run_on_site(enum console_verb verb, const struct arguments *arguments,
                                    struct site *site)
{
    struct batch_request request = terminal_batch(terminal_request(verb, arguments), arguments);
    struct error error;
    int64_t from_utc = 0, to_utc = 0;
    request.each.name = arguments->words[0];
    request.each.value = arguments->words[1];
    if (site->device_count == 0)
        return cli_usage("%s has no devices yet", site->file->path);
    if (arguments->group && site_check_group(site, arguments->group, &error) != STATUS_OK)
        return cli_fail(&error);
    if (cli_date_range(arguments, site->zone, &from_utc, &to_utc) != EXIT_DONE)
        return EXIT_USAGE;
    return terminal_run_batch(&request, site, arguments);
}

enum exit_status group_run(enum console_verb verb, const struct arguments *arguments, size_t word_count,
                           const char *usage)
{
    struct error error;
    if (arguments->group && arguments->all)
        return cli_usage("--group and --all both choose devices; keep one");
    if (target_is_described(arguments))
        return cli_usage(
            "--group and --all take their devices from the file of -c; leave out --port and its options");
    if (arguments->word_count != word_count)
        return cli_usage("with --group or --all, name no device; %s", usage);
    struct site *site = site_load(arguments->config ? arguments->config : DEFAULT_CONFIG, &error);
    if (!site)
        return cli_fail(&error);
    const enum exit_status status = run_on_site(verb, arguments, site);
    site_release(site);
    return status;
}
