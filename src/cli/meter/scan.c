/* heat2mqtt scan: finds the meters on a line, and prints configuration for them. It only reads. */
#include "../command.h"

#include "heat2mqtt/config/device_rules.h"
#include "heat2mqtt/scan/scan.h"
#include "heat2mqtt/util/text.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

static struct line *interruptible_line;

static void interrupt(int signal_number)
{
    (void)signal_number;
    line_cancel(interruptible_line);
}

static void handle_stop_signals(void (*handler)(int))
{
    const struct sigaction action = {.sa_handler = handler};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

/* A model whose addresses are too many to try has its own form of them. */
static bool read_address(const char *option, const char *text, const struct scan_request *request,
                         uint32_t min, uint32_t *number)
{
    const struct address_form *form = request->model ? driver_of(request->model)->addresses : NULL;
    if (!form || form->max < SCAN_MAX_ADDRESSES)
        return option_number(option, text, min, SCAN_MAX_ADDRESSES - 1, number);
    struct address address;
    if (!option_address(text, request->model, form, request->kind, &address))
        return false;
    *number = (uint32_t)address.number;
    if (address.number > INT32_MAX)
        cli_note("a scan cannot try so long an address; use `heat2mqtt read`");
    return address.number <= INT32_MAX;
}

/* "N" or "FIRST-LAST" */
static bool read_addresses(const char *text, struct scan_request *request)
{
    if (!text)
        return true;
    char first[2 * ADDRESS_TEXT_SIZE];
    text_copy(first, sizeof first, text);
    char *dash = strchr(first, '-');
    if (dash)
        *dash = '\0';
    request->has_addresses = true;
    if (!read_address("--address", first, request, 0, &request->first_address) ||
        !read_address("the end of --address", dash ? dash + 1 : first, request, request->first_address,
                      &request->last_address))
        return false;
    if (request->last_address - request->first_address < SCAN_MAX_ADDRESSES)
        return true;
    cli_note("--address must run upwards, over at most %d addresses", SCAN_MAX_ADDRESSES);
    return false;
}

static enum exit_status read_request(const struct arguments *arguments, struct catalog *catalog,
                                     struct scan_request *request)
{
    struct error error;
    *request = (struct scan_request){.port = arguments->port,
                                     .models_dir = arguments->models_dir,
                                     .adds_ninth_bit = arguments->adds_ninth_bit,
                                     .all = arguments->all,
                                     .parity = -1,
                                     .framing = -1};
    if (!request->port)
        return cli_usage("--port is missing; for example: heat2mqtt scan --port /dev/ttyUSB0");
    if (!option_number("--baud", arguments->baud, MIN_BAUD, MAX_BAUD, &request->baud) ||
        !option_number("--timeout-ms", arguments->timeout_ms, 1, MAX_TIMEOUT_MS, &request->timeout_ms) ||
        !option_choice("--parity", arguments->parity, device_parities, &request->parity) ||
        !option_choice("--framing", arguments->framing, device_framings, &request->framing) ||
        !option_number("--data-bits", arguments->data_bits, 7, 8, &request->data_bits))
        return EXIT_USAGE;
    if (line_parse_port(request->port, &request->kind, &error) != STATUS_OK)
        return cli_fail(&error);
    if (arguments->model) {
        request->model = catalog_find(catalog, arguments->model, &error);
        if (!request->model ||
            device_check_line(request->model, request->kind, request->adds_ninth_bit, &error) != STATUS_OK)
            return cli_fail(&error);
    }
    if (!read_addresses(arguments->address, request))
        return EXIT_USAGE;
    const struct line_settings line = {.framing =
                                           request->framing == FRAMING_ASCII ? FRAMING_ASCII : FRAMING_RTU,
                                       .has_seven_bits = request->data_bits == 7};
    return device_check_framing(request->model, &line, request->kind, &error) == STATUS_OK ? EXIT_DONE
                                                                                           : cli_fail(&error);
}

static void show_progress(void *context, const char *what, uint32_t done, uint32_t total)
{
    (void)context;
    cli_progress(what, done, total);
}

static void show_find(void *context, const char *description)
{
    (void)context;
    cli_note("found %s", description);
}

static void tell_what_is_left(const struct scan *scan, bool all_would_try_more)
{
    struct buffer untried = {0};
    scan_list_untried(scan, &untried);
    if (untried.size > 0 || all_would_try_more)
        cli_note("%sif a meter is missing, it may use other line settings: %s", buffer_string(&untried),
                 all_would_try_more ? "--all tries them all"
                                    : "name them with --baud, --framing and --model");
    buffer_free(&untried);
}

static enum exit_status search(struct scan *scan, const struct scan_request *request, struct line *line)
{
    struct error error;
    if (line_open(line, &error) != STATUS_OK)
        return cli_fail(&error);
    cli_note("scanning %s, reading only; Ctrl-C stops and prints what has been found", request->port);
    struct scan_summary summary;
    const enum status status = scan_run(scan, line, &summary, &error);
    cli_progress_end();

    const bool has_failed = status != STATUS_OK && status != STATUS_CANCELLED;
    if (has_failed)
        cli_fail(&error);
    else if (summary.find_count == 0)
        cli_note("%s",
                 status == STATUS_OK ? scan_explain_no_find(scan) : "stopped before any meter was found");
    else
        tell_what_is_left(scan, summary.has_skipped && !request->all);
    if (summary.find_count == 0)
        return EXIT_FAILED;

    struct buffer config = {0};
    scan_write_config(scan, &config);
    fputs(buffer_string(&config), stdout);
    buffer_free(&config);
    return has_failed ? EXIT_FAILED : EXIT_DONE;
}

static enum exit_status plan_and_search(const struct scan_request *request, struct catalog *catalog)
{
    struct error error;
    const struct scan_observer observer = {.progress = show_progress, .found = show_find};
    struct scan *scan = scan_new(request, catalog, &observer, &error);
    if (!scan)
        return cli_fail(&error);
    struct line *line = interruptible_line = line_new(request->port, request->adds_ninth_bit);
    line_expect_silence(line);
    handle_stop_signals(interrupt);
    const enum exit_status status = search(scan, request, line);
    handle_stop_signals(SIG_IGN);
    line_free(line);
    scan_free(scan);
    return status;
}

enum exit_status cli_scan(const struct arguments *arguments)
{
    struct error error;
    struct catalog *catalog = catalog_open(arguments->models_dir, &error);
    if (!catalog)
        return cli_fail(&error);
    struct scan_request request;
    enum exit_status status = read_request(arguments, catalog, &request);
    if (status == EXIT_DONE)
        status = plan_and_search(&request, catalog);
    catalog_free(catalog);
    return status;
}
