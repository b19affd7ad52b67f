/* The meter that a command line names. */
#include "../command.h"

#include "heat2mqtt/config/device_rules.h"
#include "heat2mqtt/util/text.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

static enum exit_status fail_option(const char *option, const struct error *error)
{
    return cli_usage("%s: %s", option, error->text);
}

static enum exit_status fail_missing(const char *option)
{
    return cli_usage(
        "%s is missing; name a meter with --port P --model M --address N, or with -c FILE DEVICE", option);
}

bool option_number(const char *option, const char *text, uint32_t min, uint32_t max, uint32_t *value)
{
    if (!text)
        return true;
    char *end = NULL;
    const bool hex = strncasecmp(text, "0x", 2) == 0;
    const unsigned long long number = strtoull(text, &end, hex ? 16 : 10);
    if (!isdigit((unsigned char)*text) || *end || number < min || number > max) {
        cli_note("%s must be a whole number from %" PRIu32 " to %" PRIu32 ", not \"%s\"", option, min, max,
                 text);
        return false;
    }
    if (!hex && *text == '0' && number >= 10) {
        cli_note("%s %s: a leading zero is ambiguous (decimal or octal?); leave it out", option, text);
        return false;
    }
    *value = (uint32_t)number;
    return true;
}

bool option_choice(const char *option, const char *text, const char *const *choices, int *value)
{
    struct buffer all = {0};
    for (int i = 0; text && choices[i]; i++) {
        buffer_format(&all, "%s%s", i > 0 ? ", " : "", choices[i]);
        if (strcasecmp(text, choices[i]) == 0) {
            *value = i;
            text = NULL;
        }
    }
    if (text)
        cli_note("%s must be one of %s, not \"%s\"", option, buffer_string(&all), text);
    buffer_free(&all);
    return !text;
}

bool option_address(const char *text, const struct model *model, const struct address_form *form,
                    enum line_kind kind, struct address *address)
{
    char option[OPTION_TEXT_SIZE];
    struct error error;
    uint32_t number = 0;
    option_of_key(form->key, option);
    if (!form->parse &&
        !option_number(option, text, 0, form->max > UINT8_MAX ? (uint32_t)form->max : UINT8_MAX, &number))
        return false;
    *address = (struct address){number, form};
    const enum status status = form->parse ? device_parse_address(model, form, text, address, &error)
                                           : device_check_address(model, form, kind, number, &error);
    if (status != STATUS_OK)
        fail_option(option, &error);
    return status == STATUS_OK;
}

/* Takes the address, in any of the driver's forms, or one of its own keys. Prints its own error. */
static bool apply_driver_option(struct driver_option given, enum line_kind kind, struct meter_options *meter)
{
    const struct driver *driver = driver_of(meter->model);
    char option[OPTION_TEXT_SIZE], other[OPTION_TEXT_SIZE];
    option_of_key(given.key, option);
    for (const struct address_form *form = driver->addresses; form->key; form++) {
        if (strcmp(form->key, given.key) != 0)
            continue;
        if (!meter->address.form)
            return option_address(given.value, meter->model, form, kind, &meter->address);
        cli_note("%s and %s both name the meter; keep one", option_of_key(address_key(meter->address), other),
                 option);
        return false;
    }
    for (size_t i = 0; i < driver->key_count; i++) {
        const struct device_key *key = &driver->keys[i];
        if (strcmp(key->name, given.key) != 0)
            continue;
        uint32_t value = 1; /* of a flag */
        const bool is_read =
            option_number(option, given.value, (uint32_t)key->min, (uint32_t)key->max, &value);
        meter->own[i] = (int32_t)value;
        return is_read;
    }
    cli_note("model %s takes no %s; leave it out", meter->model->name, option);
    return false;
}

static bool apply_driver_options(const struct arguments *arguments, enum line_kind kind,
                                 struct meter_options *meter)
{
    if (arguments->address &&
        !apply_driver_option((struct driver_option){"address", arguments->address}, kind, meter))
        return false;
    for (size_t i = 0; i < arguments->driver_option_count; i++) {
        if (!apply_driver_option(arguments->driver_options[i], kind, meter))
            return false;
    }
    if (!meter->address.form)
        fail_missing("--address");
    return meter->address.form != NULL;
}

static enum exit_status apply_link_options(const struct arguments *arguments, struct meter_options *meter)
{
    struct error error;
    enum line_kind kind = LINE_SERIAL;
    uint32_t data_bits = 8;
    int parity = -1, order = -1, framing = FRAMING_RTU;
    if (!option_number("--baud", arguments->baud, MIN_BAUD, MAX_BAUD, &meter->line.baud) ||
        !option_number("--timeout-ms", arguments->timeout_ms, 1, MAX_TIMEOUT_MS, &meter->timeout_ms) ||
        !option_choice("--parity", arguments->parity, device_parities, &parity) ||
        !option_choice("--framing", arguments->framing, device_framings, &framing) ||
        !option_number("--data-bits", arguments->data_bits, 7, 8, &data_bits) ||
        !option_choice("--float-order", arguments->float_order, device_orders, &order))
        return EXIT_USAGE;
    if (line_parse_port(arguments->port, &kind, &error) != STATUS_OK ||
        device_check_line(meter->model, kind, arguments->adds_ninth_bit, &error) != STATUS_OK)
        return fail_option("--port", &error);
    if (!apply_driver_options(arguments, kind, meter))
        return EXIT_USAGE;
    meter->line.framing = (enum framing)framing;
    meter->line.has_seven_bits = data_bits == 7;
    if (device_check_framing(meter->model, &meter->line, kind, &error) != STATUS_OK)
        return fail_option(framing == FRAMING_ASCII ? "--framing" : "--data-bits", &error);
    if (parity >= 0)
        device_set_parity(meter, (enum parity)parity);
    meter->has_float_order = order >= 0;
    meter->float_order = order >= 0 ? (enum byte_order)order : ORDER_ABCD;
    return EXIT_DONE;
}

static enum exit_status open_described(struct target *target, const struct arguments *arguments)
{
    struct error error;
    if (!arguments->port || !arguments->model || (!arguments->address && arguments->driver_option_count == 0))
        return fail_missing(!arguments->port ? "--port" : !arguments->model ? "--model" : "--address");
    target->catalog = catalog_open(arguments->models_dir, &error);
    const struct model *model =
        target->catalog ? catalog_find(target->catalog, arguments->model, &error) : NULL;
    const struct zone *zone = model ? zone_find(arguments->timezone, &error) : NULL;
    if (!zone)
        return cli_fail(&error);
    int order = (int)model->order;
    if (!option_choice("--order", arguments->order, device_orders, &order))
        return EXIT_USAGE;
    model = catalog_in_order(target->catalog, model, (enum byte_order)order, &error);
    if (!model)
        return fail_option("--order", &error);
    /* Assigned directly, clang-tidy 19 would go on taking its `model` for NULL. */
    const struct device_config defaults = device_defaults(model, zone);
    target->own_config = defaults;
    struct meter_options *meter = &target->own_config.meter;
    if (apply_link_options(arguments, meter) != EXIT_DONE)
        return EXIT_USAGE;
    if (arguments->password_file) {
        const char *line = cfgfile_read_secret(arguments->password_file, &target->arena, &error);
        meter->password = line ? arena_trimmed(&target->arena, line) : NULL;
        if (!meter->password || device_check_password(model, meter->password, &error) != STATUS_OK)
            return fail_option("--password-file", &error);
    }
    target->line = line_new(arguments->port, arguments->adds_ninth_bit);
    return EXIT_DONE;
}

static enum exit_status refuse_device(const struct site *site, const char *id)
{
    struct suggestion suggestion = {.word = id ? id : ""};
    struct buffer known = {0};
    for (const struct bus_config *bus = site->buses; bus < site->buses + site->bus_count; bus++) {
        for (size_t i = 0; i < bus->device_count; i++) {
            suggestion_offer(&suggestion, bus->devices[i].id);
            if (known.size < ERROR_TEXT_SIZE)
                buffer_format(&known, "%s%s", known.size > 0 ? ", " : "", bus->devices[i].id);
        }
    }
    const char *list = known.size > 0 ? known.data : "none yet";
    if (!id)
        cli_note("name a device of %s: %s", site->file->path, list);
    else if (suggestion.best)
        cli_note("%s has no device \"%s\"; did you mean \"%s\"?", site->file->path, id, suggestion.best);
    else
        cli_note("%s has no device \"%s\"; its devices are: %s", site->file->path, id, list);
    buffer_free(&known);
    return EXIT_USAGE;
}

static enum exit_status open_configured(struct target *target, const char *path)
{
    struct error error;
    target->site = site_load(path, &error);
    if (!target->site)
        return cli_fail(&error);
    const char *id = target->word_count > 0 ? target->words[0] : NULL;
    const struct bus_config *bus = NULL;
    const struct device_config *device = id ? site_device(target->site, id, &bus) : NULL;
    if (!device)
        return refuse_device(target->site, id);
    target->config = device;
    target->words++;
    target->word_count--;
    target->line = line_new(bus->port, bus->adds_ninth_bit);
    line_set_options(target->line, &bus->options);
    return EXIT_DONE;
}

bool target_is_described(const struct arguments *arguments)
{
    return arguments->port || arguments->model || arguments->address || arguments->baud ||
           arguments->parity || arguments->timeout_ms || arguments->timezone || arguments->password_file ||
           arguments->framing || arguments->data_bits || arguments->order || arguments->float_order ||
           arguments->models_dir || arguments->adds_ninth_bit || arguments->driver_option_count > 0;
}

static void print_event(void *context, const char *type, const char *message)
{
    (void)context;
    cli_note("%s: %s", type, message);
}

enum exit_status target_open(struct target *target, const struct arguments *arguments)
{
    *target = (struct target){.words = arguments->words, .word_count = arguments->word_count};
    target->config = &target->own_config;
    const char *path = arguments->config;
    if (path && target_is_described(arguments))
        return cli_usage(
            "-c takes all of a meter's settings from the file; use either it or --port and its options");
    if (!path && !target_is_described(arguments) && access(DEFAULT_CONFIG, F_OK) == 0)
        path = DEFAULT_CONFIG;
    const enum exit_status status = path ? open_configured(target, path) : open_described(target, arguments);
    if (status == EXIT_DONE) {
        target->meter = meter_new(&target->config->meter, target->line);
        target->meter->hooks.event = print_event;
    }
    return status;
}

void target_close(struct target *target)
{
    if (target->meter)
        meter_free(target->meter);
    if (target->line)
        line_free(target->line);
    catalog_free(target->catalog);
    site_release(target->site);
    arena_free(&target->arena);
    *target = (struct target){0};
}
