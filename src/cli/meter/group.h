/* The command lines that name many devices, or one that is to wait for its modem. */
#pragma once

#include "../cli.h"

bool group_is_named(const struct arguments *arguments);
/* `usage` says which `word_count` words the command takes. */
enum exit_status group_run(enum console_verb verb, const struct arguments *arguments, size_t word_count,
                           const char *usage);
