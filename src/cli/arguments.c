/* Reads a command line against the table of options, and prints the help. */
#include "command.h"

#include "heat2mqtt/util/text.h"

#include <ctype.h>
#include <stddef.h>
#include <string.h>

#define COMMON_OPTIONS "trace verbose help"
#define MAX_OPTIONS 96

struct option {
    const char *name;
    const char *value; /* NULL for a flag */
    size_t offset;     /* in struct arguments; OF_DRIVER for one of its driver_options */
    const char *help;
    char letter;
};

#define AT(member) offsetof(struct arguments, member)
#define OF_DRIVER AT(driver_options)

// clang-format off
static struct option options[MAX_OPTIONS] = {
    {"config", "FILE", AT(config), "the configuration; " DEFAULT_CONFIG " by default", 'c'},
    {"port", "P", AT(port), "a serial port, tcp://HOST:PORT, rfc2217://HOST:PORT or modbus-tcp://HOST:PORT", 0},
    {"model", "M", AT(model), "the meter's model; `heat2mqtt models` lists them", 0},
    {"address", "N", AT(address), "the meter's address on the bus", 0},
    {"baud", "B", AT(baud), "the baud rate", 0},
    {"parity", "P", AT(parity), "none, even or odd", 0},
    {"framing", "F", AT(framing), "rtu or ascii, for Modbus", 0},
    {"data-bits", "N", AT(data_bits), "8, or 7 with --framing ascii", 0},
    {"timeout-ms", "MS", AT(timeout_ms), "how long to wait for a reply", 0},
    {"timezone", "Z", AT(timezone), "the zone of the meter's clock, such as Europe/Moscow; the host's by default", 0},
    {"password-file", "FILE", AT(password_file), "a file that holds the meter's own password", 0},
    {"order", "O", AT(order), "the byte order in place of the model's: ABCD, BADC, CDAB or DCBA", 0},
    {"float-order", "O", AT(float_order), "the byte order of floats: ABCD, BADC, CDAB or DCBA", 0},
    {"adds-ninth-bit", NULL, AT(adds_ninth_bit), "the tcp:// adapter marks an IM2300's address byte itself", 0},
    {"models-dir", "DIR", AT(models_dir), "a folder of your own model files", 0},
    {"settings", NULL, AT(settings), "the settings instead of the readings", 0},
    {"archive", "NAME", AT(archive), "which archive", 0},
    {"from", "DATE", AT(from), "the first day or moment: 2026-01-31 or 31.01.2026, with or without a time", 0},
    {"to", "DATE", AT(to), "the last day or moment", 0},
    {"month", "M", AT(month), "a billing month: 2026-11, or `last` for the last closed one", 0},
    {"system", "NAME", AT(system), "which of the device's heat systems; the first by default", 0},
    {"hourly", NULL, AT(hourly), "a row for each hour instead of each day", 0},
    {"issue", NULL, AT(issue), "keep this statement as its month's next revision, unless it equals the last", 0},
    {"revision", "N", AT(revision), "print that revision as it was issued", 0},
    {"lang", "L", AT(lang), "ru or en; the configuration's statement.language by default", 0},
    {"device", "ID", AT(device), "only this device", 0},
    {"user", "NAME", AT(user), "only this user", 0},
    {"serial", "S", AT(serial), "the meter's serial number", 0},
    {"all", NULL, AT(all), "leave nothing out", 0},
    {"group", "G", AT(group), "every device of this group", 0},
    {"summary", NULL, AT(summary), "one table, with a row for each system", 0},
    {"one-file", NULL, AT(one_file), "all statements in one workbook, or in one HTML file to print", 0},
    {"state", "S", AT(state), "only the devices in this state", 0},
    {"search", "TEXT", AT(search), "only the devices whose id, name, group or notes hold this text", 0},
    {"wait", NULL, AT(wait), "wait up to a day for the modem's next call", 0},
    {"short", NULL, AT(is_short), "print the counts instead of all that is in effect", 0},
    {"json", NULL, AT(json), "JSON, one object a line", 0},
    {"semicolon", NULL, AT(semicolon), "CSV with semicolons and decimal commas, as a Russian spreadsheet expects", 0},
    {"markdown", NULL, AT(markdown), "the full reference, as Markdown tables", 0},
    {"output", "FILE", AT(output), "write to this file instead of standard output", 'o'},
    {"report", "FILE", AT(report), "save the results and the frames, without secrets, for the simulator to replay", 0},
    {"trust-clock", NULL, AT(trust_clock), "use the host's clock even if the kernel calls it unsynchronised", 0},
    {"confirm", NULL, AT(confirm), "go ahead with a write to a group, or one that can lose data or the link", 0},
    {"trace", NULL, AT(trace), "log every frame on stderr, secrets masked", 0},
    {"verbose", NULL, AT(verbose), "log details", 'v'},
    {"help", NULL, AT(help), "this text", 'h'},
};
// clang-format on

static void add_driver_option(const char *key, const char *value, const char *help)
{
    size_t i = 0;
    while (options[i].name && !text_alike(options[i].name, key))
        i++;
    if (!options[i].name && i + 1 < MAX_OPTIONS)
        options[i] = (struct option){key, value, OF_DRIVER, help, 0};
}

/* The table, with what the drivers state added to it. It ends with an option that has no name. */
static const struct option *all_options(void)
{
    for (const struct driver *const *driver = all_drivers; *driver; driver++) {
        for (const struct address_form *form = (*driver)->addresses; form->key; form++)
            add_driver_option(form->key, "A", "in place of --address, for a model that has it");
        for (size_t i = 0; i < (*driver)->key_count; i++) {
            const struct device_key *key = &(*driver)->keys[i];
            add_driver_option(key->name, key->is_flag ? NULL : "N", key->help);
        }
    }
    return options;
}

const char *option_of_key(const char *key, char text[OPTION_TEXT_SIZE])
{
    snprintf(text, OPTION_TEXT_SIZE, "--%s", key);
    for (char *at = text; *at; at++)
        *at = (char)(*at == '_' ? '-' : *at);
    return text;
}

static bool has_word(const char *list, const char *word)
{
    const size_t length = strlen(word);
    for (const char *at = list; (at = strstr(at, word)) != NULL; at++)
        if ((at == list || at[-1] == ' ') && (at[length] == ' ' || at[length] == '\0'))
            return true;
    return false;
}

static bool accepts(const struct command *command, const struct option *option)
{
    return has_word(command->options, option->offset == OF_DRIVER ? DRIVER_OPTIONS : option->name) ||
           has_word(COMMON_OPTIONS, option->name);
}

/* *attached becomes the value in --name=value or -cvalue, or NULL. */
static const struct option *find_option(const char *word, const char **attached)
{
    const bool is_long = word[1] == '-';
    const size_t length = strcspn(word, "=");
    char name[32] = "";
    if (is_long && length < sizeof name)
        text_copy(name, length - 1, word + 2);
    *attached = is_long ? (word[length] ? word + length + 1 : NULL) : word[2] ? word + 2 : NULL;
    for (const struct option *option = all_options(); option->name; option++)
        if (is_long ? text_alike(name, option->name) : word[1] == option->letter)
            return option;
    return NULL;
}

static bool is_option(const char *word)
{
    return word[0] == '-' && word[1] && !isdigit((unsigned char)word[1]) && word[1] != '.';
}

size_t arguments_span(const char *word)
{
    const char *attached = NULL;
    if (!is_option(word))
        return 0;
    const struct option *option = find_option(word, &attached);
    return option && option->value && !attached ? 2 : 1;
}

/* What follows '=' is not echoed: it may be a password. */
static enum exit_status refuse_option(const struct command *command, const char *word, bool known)
{
    char name[64];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(word, "="), word);
    struct suggestion suggestion = {.word = name + strspn(name, "-")};
    for (const struct option *option = all_options(); option->name; option++)
        if (!known && accepts(command, option))
            suggestion_offer(&suggestion, option->name);
    if (suggestion.best)
        return cli_usage("unknown option %s; did you mean --%s?", name, suggestion.best);
    return cli_usage("%s has no option %s; see `heat2mqtt %s --help`", command->name, name, command->name);
}

static enum exit_status take_driver_option(const struct option *option, const char *value,
                                           struct arguments *arguments)
{
    char name[OPTION_TEXT_SIZE];
    for (size_t i = 0; i < arguments->driver_option_count; i++) {
        if (arguments->driver_options[i].key == option->name)
            return cli_usage("%s is given twice; keep one", option_of_key(option->name, name));
    }
    if (arguments->driver_option_count == CLI_MAX_DRIVER_OPTIONS)
        return cli_usage("no model takes that many options; leave out those of other models");
    arguments->driver_options[arguments->driver_option_count++] = (struct driver_option){option->name, value};
    return EXIT_DONE;
}

static enum exit_status take_option(const struct command *command, char *const **words,
                                    struct arguments *arguments)
{
    const char *value = NULL;
    const struct option *option = find_option(**words, &value);
    if (!option || !accepts(command, option))
        return refuse_option(command, **words, option != NULL);
    if (!option->value && value)
        return cli_usage("--%s takes no value", option->name);
    if (option->value && !value && (*words)[1] && !is_option((*words)[1]))
        value = *++*words;
    if (option->value && (!value || !*value))
        return cli_usage("--%s needs a value: --%s %s", option->name, option->name, option->value);
    if (option->offset == OF_DRIVER)
        return take_driver_option(option, value, arguments);
    void *member = (char *)arguments + option->offset;
    if (!option->value) {
        *(bool *)member = true;
        return EXIT_DONE;
    }
    if (*(const char **)member)
        return cli_usage("--%s is given twice; keep one", option->name);
    *(const char **)member = value;
    return EXIT_DONE;
}

enum exit_status arguments_parse(const struct command *command, char *const *words,
                                 struct arguments *arguments)
{
    for (bool only_words = false; *words; words++) {
        if (!only_words && strcmp(*words, "--") == 0) {
            only_words = true;
        } else if (!only_words && is_option(*words)) {
            if (take_option(command, &words, arguments) != EXIT_DONE)
                return EXIT_USAGE;
        } else if (arguments->word_count < command->max_words) {
            arguments->words[arguments->word_count++] = *words;
        } else {
            return cli_usage("too many arguments; usage: heat2mqtt %s %s", command->name, command->synopsis);
        }
    }
    return EXIT_DONE;
}

void arguments_print_help(const struct command *command)
{
    for (const struct option *option = all_options(); option->name; option++) {
        if (!accepts(command, option))
            continue;
        char name[OPTION_TEXT_SIZE], spelling[2 * OPTION_TEXT_SIZE];
        snprintf(spelling, sizeof spelling, "%c%c%c %s %s", option->letter ? '-' : ' ',
                 option->letter ? option->letter : ' ', option->letter ? ',' : ' ',
                 option_of_key(option->name, name), option->value ? option->value : "");
        printf("  %-26s%s\n", spelling, option->help);
    }
}
