/* Runs a console command for a command line, and shows what it says. */
#pragma once

#include "../cli.h"
#include "heat2mqtt/console/batch.h"

/* With the options that the command line gives, and no bounds. */
struct console_request terminal_request(enum console_verb verb, const struct arguments *arguments);
/* Through the running gateway when that holds the target's line, and here otherwise. Obeys --output. */
enum exit_status terminal_run(const struct console_request *request, const struct target *target,
                              const struct arguments *arguments);
struct batch_request terminal_batch(struct console_request each, const struct arguments *arguments);
enum exit_status terminal_run_batch(const struct batch_request *request, struct site *site,
                                    const struct arguments *arguments);
enum exit_status terminal_export(const struct console_request *request, struct meter *meter,
                                 const struct arguments *arguments);
