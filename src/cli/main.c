/* The heat2mqtt program: its table of commands. */
#include "command.h"

#include "heat2mqtt/util/text.h"

#include <errno.h>
#include <string.h>

#define LINE "port baud parity timeout-ms adds-ninth-bit"
#define FRAMING "framing data-bits"
#define TARGET                                                                                               \
    LINE " " FRAMING " " DRIVER_OPTIONS                                                                      \
         " config model address timezone password-file order float-order models-dir"
#define RECORDS "from to json semicolon output"

/* Name, function, synopsis, options, the most words that it takes, summary; then an example. */
// clang-format off
static const struct command commands[] = {
    {"run", cli_run, "[-c FILE]", "config", 0, "run the gateway in the foreground",
     "-c /etc/heat2mqtt/heat2mqtt.cfg"},
    {"check", cli_check, "[-c FILE] [--short]", "config short", 0, "check a configuration and print what is in effect",
     "-c /etc/heat2mqtt/heat2mqtt.cfg"},
    {"status", cli_status, "[-c FILE] [--group G | --all] [--state S] [--search TEXT] [--json]", "config group all state search json", 0, "list the devices, the worst first; S is silent, offline, alert, waiting or ok",
     "-c site.cfg --group North --state silent"},
    {"read", cli_read, "TARGET [--settings] [--json]", TARGET " settings json", 1, "read a meter once",
     "--port /dev/ttyUSB0 --model tsrv043 --address 1"},
    {"doctor", cli_doctor, "TARGET [--json] [--report FILE]", TARGET " json report", 1, "check a heat meter's clock, stamps, heat, sums and totals against each other",
     "-c site.cfg house-12 --report house-12.txt"},
    {"archive", cli_archive, "TARGET NAME [--from DATE] [--to DATE]", TARGET " " RECORDS, 2, "export an archive as CSV or JSON lines",
     "-c site.cfg house-12 daily --from 01.01.2026 --to 31.01.2026 --semicolon -o january.csv"},
    {"reread", cli_reread, "[-c FILE] (DEVICE | --group G | --all) ARCHIVE [--from DATE] [--to DATE] [--wait]", "config from to json group all wait", 2, "compare an archive with the store, and send what is missing or decodes differently",
     "-c site.cfg house-12 hourly --from 01.01.2026 --to 31.01.2026"},
    {"statement", cli_statement, "[-c FILE] (DEVICE | --group G | --all) (--month M | --from DATE --to DATE) [--summary | --one-file] [--issue | --revision N] [--json | -o FILE.xlsx|.html|.csv]", RECORDS " config month system hourly lang all issue revision group summary one-file", 1, "make the heat statement from the store",
     "-c site.cfg house-12 --month 2026-11 --lang ru -o november.xlsx"},
    {"backup", cli_backup, "[-c FILE] -o PATH", "config output", 0, "copy the store to one file, also while the gateway runs",
     "-o /srv/backup/heat2mqtt.backup"},
    {"restore", cli_restore, "[-c FILE] PATH", "config", 1, "make the store from a backup, where there is none",
     "/srv/backup/heat2mqtt.backup"},
    {"import", cli_import, "FILE [--archive NAME] [--json]", RECORDS " archive timezone models-dir", 1, "decode a TVK's USB-stick file",
     "archive.bin --archive daily -o daily.csv"},
    {"set", cli_set, "(TARGET | --group G | --all) POINT VALUE [--confirm] [--wait]", TARGET " confirm json group all wait", 3, "write a setting and read it back",
     "-c site.cfg house-12 remote_cold_water_temperature 7.5"},
    {"sync-time", cli_sync_time, "(TARGET | --group G | --all) [--trust-clock] [--confirm] [--wait]", TARGET " confirm trust-clock json group all wait", 1, "set a meter's clock from this host's",
     "-c site.cfg house-12"},
    {"passwd", cli_passwd, "< PASSWORD", "", 1, "make a password hash for access.users; asks for it on a terminal",
     "< password.txt"},
    {"audit", cli_audit, "[-c FILE] [--device ID] [--user NAME] [--from DATE] [--to DATE]", "config device user from to json", 0, "print the audit trail of commands",
     "-c site.cfg --device house-12 --from 01.01.2026"},
    {"scan", cli_scan, "--port P [--model M] [--baud B] [--address N[-N]] [--all]", LINE " " FRAMING " model address all models-dir", 0, "find the meters on a line and print their configuration",
     "--port /dev/ttyUSB0 > site.cfg"},
    {"assign-address", cli_assign_address, "--port P --serial S --address N --confirm", LINE " model address serial confirm", 0, "give an ETR-02M an address",
     "--port /dev/ttyUSB0 --serial 01822465 --address 2 --confirm"},
    {"models", cli_models, "[MODEL]", "config models-dir markdown", 1, "list the models, or one model's points",
     "tsrv043 --markdown"},
};
// clang-format on

static const char target_help[] =
    "TARGET is `-c FILE DEVICE`, or `--port P --model M --address N [--baud B] [--timezone Z]`.\n";

static void print_overview(FILE *out)
{
    fputs("heat2mqtt reads heat meters and controllers and publishes their data to MQTT.\n\n"
          "Usage: heat2mqtt COMMAND [OPTIONS]\n\n",
          out);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(out, "  %s %s\n      %s\n", commands[i].name, commands[i].synopsis, commands[i].summary);
    fprintf(out, "\n%s", target_help);
    fputs("Every command takes --trace, --verbose and --help. --version prints the version.\n"
          "Exit status: 0 done, 1 failed, 2 bad usage or configuration.\n",
          out);
}

static void print_command_help(const struct command *command)
{
    printf("Usage: heat2mqtt %s %s\n  %s\n\n", command->name, command->synopsis, command->summary);
    if (strstr(command->synopsis, "TARGET"))
        printf("%s\n", target_help);
    arguments_print_help(command);
    printf("\nExample:\n  heat2mqtt %s %s\n", command->name, command->example);
}

static const struct command *find_command(const char *name)
{
    struct suggestion suggestion = {.word = name};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (text_alike(name, commands[i].name))
            return &commands[i];
        suggestion_offer(&suggestion, commands[i].name);
    }
    if (suggestion.best)
        cli_note("unknown command \"%s\"; did you mean \"%s\"?", name, suggestion.best);
    else
        cli_note("unknown command \"%s\"; `heat2mqtt --help` lists them", name);
    return NULL;
}

static enum exit_status run_command(const char *name, char *const *words, bool help)
{
    const struct command *command = find_command(name);
    struct arguments arguments = {.help = help};
    if (!command || arguments_parse(command, words, &arguments) != EXIT_DONE)
        return EXIT_USAGE;
    if (arguments.help) {
        print_command_help(command);
        return EXIT_DONE;
    }
    if (!arguments.config && strstr(command->synopsis, "[-c FILE]"))
        arguments.config = DEFAULT_CONFIG;
    if (arguments.trace)
        line_trace_enable();
    if (arguments.verbose) {
        log_set_level(LOG_LEVEL_DEBUG);
        site_force_debug();
    }
    return command->run(&arguments);
}

static enum exit_status dispatch(char **words, size_t count)
{
    const char *first = count > 0 ? words[0] : "";
    if (strcmp(first, "--version") == 0 || strcmp(first, "-V") == 0) {
        puts("heat2mqtt " HEAT2MQTT_VERSION);
        return EXIT_DONE;
    }
    const bool help = strcmp(first, "help") == 0 || strcmp(first, "--help") == 0 || strcmp(first, "-h") == 0;
    size_t at = help; /* options may come before the command's name */
    while (at < count && arguments_span(words[at]) > 0)
        at += arguments_span(words[at]);
    if (at >= count) {
        print_overview(help ? stdout : stderr);
        return help ? EXIT_DONE : EXIT_USAGE;
    }
    const char *name = words[at];
    memmove(words + 1, words, at * sizeof *words);
    return run_command(name, words + 1 + help, help);
}

int main(int argc, char **argv)
{
    enum exit_status status = dispatch(argv + 1, argc > 1 ? (size_t)argc - 1 : 0);
    cli_progress_end();
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == EXIT_DONE) {
        cli_note("cannot write the output: %s", strerror(errno));
        status = EXIT_FAILED;
    }
    return (int)status;
}
