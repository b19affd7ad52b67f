/* The table of commands, and the reading of a command line against it. */
#pragma once

#include "cli.h"

#define DEFAULT_CONFIG "/etc/heat2mqtt/heat2mqtt.cfg"

/* Among a command's options, it stands for all that the drivers state. */
#define DRIVER_OPTIONS "driver-options"
#define OPTION_TEXT_SIZE 48

struct command {
    const char *name;
    enum exit_status (*run)(const struct arguments *arguments);
    const char *synopsis;
    const char *options; /* long names, separated by spaces */
    size_t max_words;
    const char *summary;
    const char *example; /* what follows the name */
};

/* `words` follow the command's name and end with NULL. Prints its own error. */
enum exit_status arguments_parse(const struct command *command, char *const *words,
                                 struct arguments *arguments);
/* How many words an option that comes before the command's name takes up. */
size_t arguments_span(const char *word);
void arguments_print_help(const struct command *command);

/* The option that stands for a key of the configuration: "--" and its name, with dashes. */
const char *option_of_key(const char *key, char text[OPTION_TEXT_SIZE]);

/* Both leave *value alone for NULL text, and print their own error. */
bool option_number(const char *option, const char *text, uint32_t min, uint32_t max, uint32_t *value);
bool option_choice(const char *option, const char *text, const char *const *choices, int *value);
/* Reads an address of one of the model's forms, and prints its own error. */
bool option_address(const char *text, const struct model *model, const struct address_form *form,
                    enum line_kind kind, struct address *address);
