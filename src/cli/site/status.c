/* heat2mqtt status: lists the devices, the worst first. */
#include "../cli.h"
#include "../table.h"

#include "heat2mqtt/console/overview.h"

#include <string.h>

#define MAX_FILTER_BYTES 1024

static bool take(void *table, enum console_message kind, const char *text)
{
    if (kind == CONSOLE_CELL)
        text_table_add(table, text);
    else if (kind == CONSOLE_OUTPUT)
        fputs(text, stdout);
    else
        cli_note("%s", text);
    return true;
}

enum exit_status cli_status(const struct arguments *arguments)
{
    const struct overview_request request = {arguments->group, arguments->state, arguments->search,
                                             arguments->json};
    const char *const filters[] = {request.group, request.state, request.search};
    for (size_t i = 0; i < COUNT_OF(filters); i++) {
        if (filters[i] && strlen(filters[i]) > MAX_FILTER_BYTES)
            return cli_usage("--group, --state and --search take at most %d bytes each", MAX_FILTER_BYTES);
    }
    if (arguments->group && arguments->all)
        return cli_usage("give --group or --all, not both");
    struct site *site = cli_load_leniently(arguments);
    if (!site)
        return EXIT_USAGE;
    struct text_table table = {.columns = OVERVIEW_COLUMNS};
    const enum exit_status status = overview_run(&request, site, &(struct console_terminal){take, &table});
    text_table_finish(&table, false);
    site_release(site);
    return status;
}
