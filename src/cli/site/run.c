/* heat2mqtt run, and heat2mqtt check, which stops short of running. */
#include "../cli.h"

#include "heat2mqtt/gateway/gateway.h"
#include "heat2mqtt/status/server.h"
#include "heat2mqtt/store/forecast.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/text.h"

#include <stdlib.h>
#include <string.h>

#define MAX_TALLIES 30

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

struct device_tally {
    const char *name;
    size_t count;
};

static int compare_tallies(const void *first, const void *second)
{
    return strcmp(((const struct device_tally *)first)->name, ((const struct device_tally *)second)->name);
}

static const char *model_of(const struct device_config *device)
{
    return device->meter.model->name;
}

static const char *group_of(const struct device_config *device)
{
    return device->group ? device->group : "(none)";
}

/* Counts the devices by the first MAX_TALLIES names, and the rest together. */
static void print_tallies(const struct site *site, const char *title,
                          const char *(*name_of)(const struct device_config *))
{
    struct device_tally tallies[MAX_TALLIES];
    size_t count = 0, others = 0;
    for (size_t i = 0; i < site->device_count; i++) {
        const char *name = name_of(site->places[i].device);
        size_t at = 0;
        while (at < count && !text_equal_folded(tallies[at].name, name))
            at++;
        if (at == count && count < MAX_TALLIES)
            tallies[count++] = (struct device_tally){name, 0};
        ++*(at < count ? &tallies[at].count : &others);
    }
    if (count == 0)
        return;
    qsort(tallies, count, sizeof *tallies, compare_tallies);
    printf("# %s:", title);
    for (size_t i = 0; i < count; i++)
        printf("%s %s (%zu)", i > 0 ? "," : "", tallies[i].name, tallies[i].count);
    if (others > 0)
        printf(", and others (%zu)", others);
    puts(".");
}

static void print_sheets(const struct site *site)
{
    for (const struct sheet_summary *sheet = site->sheets; sheet < site->sheets + site->sheet_count;
         sheet++) {
        printf("# %s: %s, %s, titles in row %u, devices: %zu.\n#   Keys: %s.\n", sheet->path, sheet->encoding,
               sheet->separator, sheet->header_row, sheet->device_count, sheet->keys);
        if (*sheet->notes)
            printf("#   Notes: %s.\n", sheet->notes);
    }
}

static enum exit_status list_mistakes(struct buffer *mistakes, const struct error *error)
{
    size_t count = 0;
    char *rest = NULL;
    if (mistakes->size == 0)
        return cli_fail(error);
    for (char *line = strtok_r(mistakes->data, "\n", &rest); line;
         line = strtok_r(NULL, "\n", &rest), count++)
        cli_note("%s", line);
    if (count > 1)
        cli_note("%zu mistakes; mend them and check again", count);
    buffer_free(mistakes);
    return EXIT_USAGE;
}

enum exit_status cli_check(const struct arguments *arguments)
{
    struct error error;
    struct buffer mistakes = {0};
    struct site *site = site_load_listing(arguments->config, &mistakes, &error);
    if (!site)
        return list_mistakes(&mistakes, &error);
    if (web_check(site, &error) != STATUS_OK) {
        site_release(site);
        return cli_fail(&error);
    }
    warn_of_expired_tokens(site);
    if (!arguments->is_short)
        site_print(site, stdout);
    fflush(stdout);
    for (size_t i = 0; i < site->warning_count; i++)
        cli_note("warning: %s", site->warnings[i]);
    if (!store_fits(site, &error))
        cli_note("warning: %s", error.text);
    print_sheets(site);
    if (arguments->is_short) {
        print_tallies(site, "Models", model_of);
        print_tallies(site, "Groups", group_of);
    }
    struct buffer forecast = {0};
    store_forecast(site, &forecast);
    if (forecast.size > 0)
        printf("# %s\n", forecast.data);
    buffer_free(&forecast);
    printf("# The configuration is valid. Destinations: %zu, buses: %zu, devices: %zu.\n",
           site->destination_count, site->bus_count, site->device_count);
    site_release(site);
    return EXIT_DONE;
}
