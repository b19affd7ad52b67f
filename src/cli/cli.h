/* What the console commands share. */
#pragma once

#include "heat2mqtt/console/console.h"

#define CLI_MAX_WORDS 8
#define CLI_MAX_DRIVER_OPTIONS 8

/* An option that stands for a driver's own key, or for an address under another key than `address`. */
struct driver_option {
    const char *key;
    const char *value; /* NULL for a flag */
};

/* The command line after the command's name. Options that were not given are NULL or false. */
struct arguments {
    const char *words[CLI_MAX_WORDS]; /* what is not an option; a negative number is a word */
    size_t word_count;
    const char *config, *models_dir;
    const char *port, *model, *address, *baud, *parity, *timeout_ms, *timezone, *password_file;
    const char *framing, *data_bits, *order, *float_order;
    const char *from, *to, *archive, *device, *user, *serial, *output, *month, *system, *lang, *revision;
    const char *report, *group, *state, *search;
    bool summary, one_file, wait, is_short;
    bool json, settings, semicolon, markdown, confirm, trust_clock, adds_ninth_bit, all, hourly, issue;
    bool help, trace, verbose;
    struct driver_option driver_options[CLI_MAX_DRIVER_OPTIONS];
    size_t driver_option_count;
};

/* One meter named by `-c FILE DEVICE` or by `--port --model --address`. */
struct target {
    struct site *site;                  /* NULL without -c */
    const struct device_config *config; /* always set */
    struct line *line;
    struct meter *meter;      /* not yet connected */
    const char *const *words; /* those that follow the target */
    size_t word_count;

    struct catalog *catalog;
    struct device_config own_config;
    struct arena arena;
};

/* Prints its own error. Touches no port. Close it whatever the outcome. */
enum exit_status target_open(struct target *target, const struct arguments *arguments);
void target_close(struct target *target);
/* Whether --port or one of its options is given. */
bool target_is_described(const struct arguments *arguments);

/* Reads --from and --to as bounds, both included; TIME_UNKNOWN for none. A --to without a time covers its
 * whole day. Prints its own error. */
enum exit_status cli_date_range(const struct arguments *arguments, const struct zone *zone, int64_t *from_utc,
                                int64_t *to_utc);

/* For a command that needs only the `gateway` group. After a mistake elsewhere, as in a half-edited sheet, it
 * warns and gives the site of site_load_gateway. NULL after printing the error. */
struct site *cli_load_leniently(const struct arguments *arguments);

/* Prints "heat2mqtt: <text>" on stderr; gives EXIT_USAGE for STATUS_INVALID, else EXIT_FAILED. */
enum exit_status cli_fail(const struct error *error);
enum exit_status cli_usage(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Redraws a progress bar on stderr (a line now and then when that is no terminal); cli_progress_end
 * clears it. */
void cli_progress(const char *what, uint32_t done, uint32_t total);
/* The same with the time left; negative when that is unknown. */
void cli_progress_timed(const char *what, uint32_t done, uint32_t total, int64_t seconds_left);
void cli_progress_end(void);

/* Prints "heat2mqtt: <text>" on stderr, in place of any progress bar. */
void cli_note(const char *format, ...) __attribute__((format(printf, 1, 2)));

enum exit_status cli_run(const struct arguments *arguments);
enum exit_status cli_check(const struct arguments *arguments);
enum exit_status cli_status(const struct arguments *arguments);
enum exit_status cli_read(const struct arguments *arguments);
enum exit_status cli_doctor(const struct arguments *arguments);
enum exit_status cli_archive(const struct arguments *arguments);
enum exit_status cli_reread(const struct arguments *arguments);
enum exit_status cli_statement(const struct arguments *arguments);
enum exit_status cli_backup(const struct arguments *arguments);
enum exit_status cli_restore(const struct arguments *arguments);
enum exit_status cli_import(const struct arguments *arguments);
enum exit_status cli_models(const struct arguments *arguments);
enum exit_status cli_scan(const struct arguments *arguments);
enum exit_status cli_assign_address(const struct arguments *arguments);
enum exit_status cli_set(const struct arguments *arguments);
enum exit_status cli_sync_time(const struct arguments *arguments);
enum exit_status cli_passwd(const struct arguments *arguments);
enum exit_status cli_audit(const struct arguments *arguments);
