/* heat2mqtt assign-address: gives an ETR-02M, named by its serial number, a network address. */
#include "../cli.h"
#include "heat2mqtt/drivers/etr_discovery.h"

#include <string.h>

#define DIGITS "0123456789"

static enum exit_status assign(struct target *target, const char *serial, bool confirmed)
{
    const struct meter_options *options = &target->config->meter;
    const struct etr_search search = {
        .line = target->line, .settings = options->line, .timeout_ms = options->timeout_ms};
    struct etr_unit unit = {0};
    struct error error = {0};
    memcpy(unit.serial, serial, ETR_SERIAL_DIGITS);
    if (etr_find_address(&search, &unit, &error) != STATUS_OK) {
        error_prefix(&error, "cannot find ETR-02M %s (`heat2mqtt scan` lists serial numbers): ", serial);
        return cli_fail(&error);
    }
    const uint8_t previous = unit.address;
    if (previous == options->address) {
        printf("ETR-02M %s has address %u already\n", serial, previous);
        return EXIT_DONE;
    }

    if (!confirmed)
        return cli_usage("ETR-02M %s has address %u; add --confirm to change it to %u", serial, previous,
                         options->address);

    const enum status holder = meter_identify(target->meter, &error);
    if (holder == STATUS_OK || holder == STATUS_WRONG_MODEL) {
        error_set(&error, STATUS_FAILED, "another device answers at address %u; choose a free one",
                  options->address);
        return cli_fail(&error);
    }
    unit.address = options->address;
    if (etr_assign_address(&search, &unit, &error) != STATUS_OK)
        return cli_fail(&error);
    printf("ETR-02M %s now has address %u (it had %u)\n", serial, unit.address, previous);
    return EXIT_DONE;
}

enum exit_status cli_assign_address(const struct arguments *arguments)
{
    const char *serial = arguments->serial;
    if (!arguments->port || !serial || !arguments->address || arguments->word_count > 0)
        return cli_usage("usage: heat2mqtt assign-address --port P --serial S --address N --confirm");
    if (strlen(serial) != ETR_SERIAL_DIGITS || strspn(serial, DIGITS) != ETR_SERIAL_DIGITS)
        return cli_usage("--serial takes all 8 digits of the regulator's number, such as 01000027");

    struct arguments regulator = *arguments;
    if (!regulator.model)
        regulator.model = "etr02m";
    struct target target = {0};
    enum exit_status status = target_open(&target, &regulator);
    if (status == EXIT_DONE)
        status = target.meter->driver->family == WIRE_ETR
                     ? assign(&target, serial, arguments->confirm)
                     : cli_usage("only an ETR-02M can be given an address by its serial number");
    target_close(&target);
    return status;
}
