/* heat2mqtt assign-address: gives a unit, named by its serial number, a network address. */
#include "../cli.h"

static enum exit_status assign(struct meter *meter, const char *serial, bool confirmed)
{
    const struct address_assigner *assigner = meter->driver->assigner;
    const struct address_text wanted = address_text(meter->options->address);
    struct address present = {0};
    struct error error = {0};
    if (!assigner->is_serial(serial))
        return cli_usage("--serial takes %s", assigner->serial_form);
    if (assigner->find(meter, serial, &present, &error) != STATUS_OK) {
        error_prefix(&error, "cannot find %s %s (`heat2mqtt scan` lists serial numbers): ", assigner->kind,
                     serial);
        return cli_fail(&error);
    }
    const struct address_text previous = address_text(present);
    if (address_equal(present, meter->options->address)) {
        printf("%s %s has address %s already\n", assigner->kind, serial, previous.text);
        return EXIT_DONE;
    }

    if (!confirmed)
        return cli_usage("%s %s has address %s; add --confirm to change it to %s", assigner->kind, serial,
                         previous.text, wanted.text);

    const enum status holder = meter_identify(meter, &error);
    if (holder == STATUS_OK || holder == STATUS_WRONG_MODEL) {
        error_set(&error, STATUS_FAILED, "another device answers at address %s; choose a free one",
                  wanted.text);
        return cli_fail(&error);
    }
    if (assigner->assign(meter, serial, &error) != STATUS_OK)
        return cli_fail(&error);
    printf("%s %s now has address %s (it had %s)\n", assigner->kind, serial, wanted.text, previous.text);
    return EXIT_DONE;
}

static enum exit_status refuse_model(void)
{
    struct buffer kinds = {0};
    for (const struct driver *const *driver = all_drivers; *driver; driver++) {
        if ((*driver)->assigner)
            buffer_format(&kinds, "%s%s", kinds.size > 0 ? " or " : "", (*driver)->assigner->kind);
    }
    cli_note("only an %s can be given an address by its serial number", buffer_string(&kinds));
    buffer_free(&kinds);
    return EXIT_USAGE;
}

enum exit_status cli_assign_address(const struct arguments *arguments)
{
    if (!arguments->port || !arguments->serial || !arguments->address || arguments->word_count > 0)
        return cli_usage("usage: heat2mqtt assign-address --port P --serial S --address N --confirm");

    /* Without --model, it is that of the first driver that can do it. */
    struct arguments unit = *arguments;
    for (const struct driver *const *driver = all_drivers; *driver && !unit.model; driver++)
        unit.model = (*driver)->assigner ? (*driver)->protocol.name : NULL;
    struct target target = {0};
    enum exit_status status = target_open(&target, &unit);
    if (status == EXIT_DONE)
        status =
            target.meter->driver->assigner ? assign(target.meter, unit.serial, unit.confirm) : refuse_model();
    target_close(&target);
    return status;
}
