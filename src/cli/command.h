/* The table of commands, and the reading of a command line against it. */
#pragma once

#include "cli.h"

#define DEFAULT_CONFIG "/etc/heat2mqtt/heat2mqtt.cfg"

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

/* Both leave *value alone for NULL text, and print their own error. */
bool option_number(const char *option, const char *text, uint32_t min, uint32_t max, uint32_t *value);
bool option_choice(const char *option, const char *text, const char *const *choices, int *value);
