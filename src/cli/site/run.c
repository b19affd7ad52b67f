/* heat2mqtt run, and heat2mqtt check, which stops short of running. */
#include "../cli.h"

#include "heat2mqtt/gateway/gateway.h"

enum exit_status cli_run(const struct arguments *arguments)
{
    return (enum exit_status)gateway_run(arguments->config);
}

enum exit_status cli_check(const struct arguments *arguments)
{
    struct error error;
    struct site *site = site_load(arguments->config, &error);
    if (!site)
        return cli_fail(&error);
    size_t devices = 0;
    for (size_t i = 0; i < site->bus_count; i++)
        devices += site->buses[i].device_count;
    site_print(site, stdout);
    printf("# The configuration is valid. Destinations: %zu, buses: %zu, devices: %zu.\n",
           site->destination_count, site->bus_count, devices);
    site_release(site);
    return EXIT_DONE;
}
