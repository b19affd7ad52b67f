/* The simulator's entry point. */
#include "core.h"

#include <stdio.h>
#include <stdlib.h>

#define MOST_LISTED 20

static void greet(const Site *site)
{
    for (size_t i = 0; i < site->meter_count && i < MOST_LISTED; i++) {
        const SimMeter *meter = site->meters[i];
        note("%s at address %u on %s", meter->type->name, meter->address, meter->line->port);
    }
    if (site->meter_count > MOST_LISTED)
        note("and %zu more meters", site->meter_count - MOST_LISTED);
    const SimMeter *first = site->meter_count ? site->meters[0] : NULL;
    if (first && !first->line->modem && first->type != meter_type_named("generic"))
        note("Try: heat2mqtt read --port %s --model %s --address %u", first->line->port, first->type->name,
             first->address);
    note("Ctrl-C stops the simulator.");
}

static int run(Site *site)
{
    if (!loop_open())
        return 1;
    for (size_t i = 0; i < site->line_count; i++)
        if (!line_plug(site->lines[i]))
            return 1;
    control_announce(site);
    greet(site);
    loop_run(site);
    return 0;
}

int main(int argc, char **argv)
{
    Site site = {0};
    ArgumentsResult result = arguments_build_site(argc, argv, &site);
    int status = result == ARGUMENTS_RUN ? run(&site) : result == ARGUMENTS_BAD ? 2 : 0;
    if (status)
        fprintf(stderr, "heat2mqtt-sim: %s\n", failure());

    for (size_t i = 0; i < site.line_count; i++)
        line_free(site.lines[i]);
    free(site.lines);
    free(site.meters);
    return status;
}
