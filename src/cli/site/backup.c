/* heat2mqtt backup and heat2mqtt restore. */
#include "heat2mqtt/store/backup.h"
#include "../cli.h"

#include <inttypes.h>

typedef enum status (*store_copy)(const char *state_dir, const char *path, struct backup_summary *summary,
                                  struct error *error);

static enum exit_status run_copy(const struct arguments *arguments, store_copy copy, const char *path,
                                 const char *verb)
{
    struct backup_summary summary = {0};
    struct error error;
    struct site *site = cli_load_leniently(arguments);
    if (!site)
        return EXIT_USAGE;
    const enum status status = copy(site->state_dir, path, &summary, &error);
    site_release(site);
    if (status != STATUS_OK)
        return cli_fail(&error);
    cli_note("%s %s: %" PRId64 " records and %" PRId64 " issued statements in %.1f MB", path, verb,
             summary.records, summary.statements, (double)summary.size / (1 << 20));
    if (summary.damaged > 0)
        cli_note("warning: damaged records: %" PRId64
                 ", first %s; `heat2mqtt reread` fetches those that the meters "
                 "still hold, and for the others keep an older backup",
                 summary.damaged, summary.first_damaged);
    return EXIT_DONE;
}

enum exit_status cli_backup(const struct arguments *arguments)
{
    if (!arguments->output)
        return cli_usage("name the file to write: heat2mqtt backup -o PATH");
    return run_copy(arguments, store_backup, arguments->output, "written");
}

enum exit_status cli_restore(const struct arguments *arguments)
{
    if (arguments->word_count == 0)
        return cli_usage("name the file that `heat2mqtt backup` wrote: heat2mqtt restore PATH");
    return run_copy(arguments, store_restore, arguments->words[0], "restored");
}
