/* heat2mqtt run, and heat2mqtt check, which stops short of running. */
#include "../cli.h"

#include "heat2mqtt/gateway/gateway.h"
#include "heat2mqtt/status/server.h"
#include "heat2mqtt/store/forecast.h"
#include "heat2mqtt/util/clock.h"

enum exit_status cli_run(const struct arguments *arguments)
{
    return (enum exit_status)gateway_run(arguments->config);
}

/* The gateway starts all the same: it goes on collecting records, and its date may be wrong. */
static void warn_of_expired_tokens(const struct site *site)
{
    for (size_t i = 0; i < site->destination_count; i++) {
        const struct destination_config *destination = &site->destinations[i];
        if (destination->password_expiry && destination->password_expiry <= clock_utc())
            cli_note("warning: mqtt %s: the SAS token in its password has expired; give the device's key as "
                     "device_key_file instead, and the gateway makes and renews tokens",
                     destination->name);
    }
}

enum exit_status cli_check(const struct arguments *arguments)
{
    struct error error;
    struct site *site = site_load(arguments->config, &error);
    if (!site)
        return cli_fail(&error);
    if (web_check(site, &error) != STATUS_OK) {
        site_release(site);
        return cli_fail(&error);
    }
    warn_of_expired_tokens(site);
    size_t devices = 0;
    for (size_t i = 0; i < site->bus_count; i++)
        devices += site->buses[i].device_count;
    site_print(site, stdout);
    if (!store_fits(site, &error))
        cli_note("warning: %s", error.text);
    struct buffer forecast = {0};
    store_forecast(site, &forecast);
    if (forecast.size > 0)
        printf("# %s\n", forecast.data);
    buffer_free(&forecast);
    printf("# The configuration is valid. Destinations: %zu, buses: %zu, devices: %zu.\n",
           site->destination_count, site->bus_count, devices);
    site_release(site);
    return EXIT_DONE;
}
