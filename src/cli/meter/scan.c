/* heat2mqtt scan: finds the meters on a line, and prints configuration for them. It only reads. */
#include "scan.h"

#include "command.h"

#include "heat2mqtt/config/device_rules.h"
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

/* "N" or "FIRST-LAST" */
static bool read_addresses(const char *text, struct scan_request *request)
{
    if (!text)
        return true;
    char first_text[32];
    text_copy(first_text, sizeof first_text, text);
    char *dash = strchr(first_text, '-');
    if (dash)
        *dash = '\0';
    uint32_t first = 0;
    uint32_t last = 0;
    if (!option_number("--address", first_text, 0, UINT8_MAX, &first) ||
        !option_number("the end of --address", dash ? dash + 1 : first_text, first, UINT8_MAX, &last))
        return false;
    request->has_addresses = true;
    request->first_address = (uint8_t)first;
    request->last_address = (uint8_t)last;
    return true;
}

static enum exit_status read_request(struct scan *scan, const struct arguments *arguments)
{
    struct scan_request *request = &scan->request;
    *request = (struct scan_request){.port = arguments->port,
                                     .adds_ninth_bit = arguments->adds_ninth_bit,
                                     .all = arguments->all,
                                     .parity = -1};
    if (!request->port)
        return cli_usage("--port is missing; for example: heat2mqtt scan --port /dev/ttyUSB0");
    if (!option_number("--baud", arguments->baud, MIN_BAUD, MAX_BAUD, &request->baud) ||
        !option_number("--timeout-ms", arguments->timeout_ms, 1, MAX_TIMEOUT_MS, &request->timeout_ms) ||
        !option_choice("--parity", arguments->parity, device_parities, &request->parity) ||
        !read_addresses(arguments->address, request))
        return EXIT_USAGE;
    if (line_parse_port(request->port, &request->kind, &scan->error) != STATUS_OK)
        return cli_fail(&scan->error);
    scan->catalog = catalog_open(NULL, &scan->error);
    if (!scan->catalog)
        return cli_fail(&scan->error);
    if (arguments->model) {
        request->model = catalog_find(scan->catalog, arguments->model, &scan->error);
        if (!request->model || device_check_line(request->model, request->kind, request->adds_ninth_bit,
                                                 &scan->error) != STATUS_OK)
            return cli_fail(&scan->error);
    }
    return EXIT_DONE;
}

static void explain_no_find(const struct scan *scan)
{
    const struct line_stats stats = line_stats(scan->line);
    if (stats.foreign_frames > 0)
        cli_note("no meter found, but other frames were heard: disconnect any second master, or allow slow "
                 "replies with --timeout-ms 1500");
    else if (stats.noise_bytes > 0)
        cli_note("no meter found, but bytes came that look like another baud rate or parity; check also that "
                 "A and B are not swapped");
    else if (stats.echoes > 0)
        cli_note("no meter found: only the echo of the requests was heard, so the adapter works; check the "
                 "meter's power and wiring");
    else
        cli_note("no meter found: the line was silent; check the meter's power and wiring, try swapping A "
                 "and B%s",
                 scan_sets_speed(scan) ? "" : ", and check the baud rate and parity set in the converter");
}

static enum exit_status search(struct scan *scan)
{
    if (line_open(scan->line, &scan->error) != STATUS_OK)
        return cli_fail(&scan->error);
    cli_note("scanning %s, reading only; Ctrl-C stops and prints what has been found", scan->request.port);
    bool is_whole = true;
    bool has_skipped = false;
    for (size_t i = 0; i < scan->pass_count && is_whole; i++) {
        if (scan_needs(scan, &scan->passes[i]))
            is_whole = scan_run_pass(scan, &scan->passes[i]);
        else
            has_skipped = true;
    }
    cli_progress_end();

    const bool has_failed = !is_whole && scan->error.status != STATUS_CANCELLED;
    if (has_failed)
        cli_fail(&scan->error);
    else if (scan->find_count == 0 && !is_whole)
        cli_note("stopped before any meter was found");
    else if (scan->find_count == 0)
        explain_no_find(scan);
    else if (is_whole && has_skipped && !scan->request.all)
        cli_note("if a meter is missing, it may use other line settings: --all tries them all");
    if (scan->find_count == 0)
        return EXIT_FAILED;

    struct buffer config = {0};
    scan_write_config(scan, &config);
    fputs(buffer_string(&config), stdout);
    buffer_free(&config);
    return has_failed ? EXIT_FAILED : EXIT_DONE;
}

enum exit_status cli_scan(const struct arguments *arguments)
{
    struct scan *scan = memory_zeroed(1, sizeof *scan);
    enum exit_status status = read_request(scan, arguments);
    if (status == EXIT_DONE && scan_plan(scan) != STATUS_OK)
        status = cli_fail(&scan->error);
    if (status == EXIT_DONE) {
        interruptible_line = scan->line = line_new(scan->request.port, scan->request.adds_ninth_bit);
        line_expect_silence(scan->line);
        handle_stop_signals(interrupt);
        status = search(scan);
        handle_stop_signals(SIG_IGN);
    }
    line_free(scan->line);
    catalog_free(scan->catalog);
    arena_free(&scan->arena);
    free(scan);
    return status;
}
