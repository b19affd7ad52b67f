/* Messages and progress on stderr. */
#include "cli.h"

#include "heat2mqtt/util/clock.h"

#include <inttypes.h>
#include <stdarg.h>
#include <unistd.h>

#define BAR_WIDTH 24
#define LONG_WAIT_SECONDS 120
#define BAR_PERIOD_US (100 * US_PER_MS)
#define LINE_PERIOD_US (5 * US_PER_SECOND)

static bool bar_is_shown;
static int64_t next_progress_us;

static void clear_bar(void)
{
    if (bar_is_shown)
        fputs("\r\033[K", stderr);
    bar_is_shown = false;
}

__attribute__((format(printf, 1, 0))) static void say(const char *format, va_list arguments)
{
    char text[2 * ERROR_TEXT_SIZE];
    vsnprintf(text, sizeof text, format, arguments);
    for (char *at = text; *at; at++)
        if (((uint8_t)*at < ' ' && *at != '\n') || *at == 0x7F)
            *at = '?';
    clear_bar();
    fprintf(stderr, "heat2mqtt: %s\n", text);
}

void cli_note(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
}

enum exit_status cli_usage(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
    return EXIT_USAGE;
}

enum exit_status cli_fail(const struct error *error)
{
    cli_note("%s", error->text);
    return error->status == STATUS_INVALID ? EXIT_USAGE : EXIT_FAILED;
}

struct site *cli_load_leniently(const struct arguments *arguments)
{
    struct error error;
    struct site *site = site_load(arguments->config, &error);
    if (site)
        return site;
    site = site_load_gateway(arguments->config, &(struct error){0});
    cli_note(site ? "warning: the gateway cannot start or reload until this is mended: %s" : "%s",
             error.text);
    return site;
}

void cli_progress(const char *what, uint32_t done, uint32_t total)
{
    cli_progress_timed(what, done, total, -1);
}

void cli_progress_timed(const char *what, uint32_t done, uint32_t total, int64_t seconds_left)
{
    const int64_t now = clock_now_us();
    if (now < next_progress_us || total == 0)
        return;
    bar_is_shown = isatty(STDERR_FILENO);
    next_progress_us = now + (bar_is_shown ? BAR_PERIOD_US : LINE_PERIOD_US);
    total = total < done ? done : total;
    const int filled = total > 0 ? (int)((uint64_t)done * BAR_WIDTH / total) : 0;
    char left[48] = "";
    if (seconds_left >= LONG_WAIT_SECONDS)
        snprintf(left, sizeof left, ", about %" PRId64 " min left", (seconds_left + 30) / 60);
    else if (seconds_left >= 0)
        snprintf(left, sizeof left, ", about %" PRId64 " s left", seconds_left);
    if (bar_is_shown)
        fprintf(stderr, "\r[%-*.*s] %" PRIu32 "/%" PRIu32 " %s%s\033[K", BAR_WIDTH, filled,
                "########################", done, total, what, left);
    else
        fprintf(stderr, "%s: %" PRIu32 " of %" PRIu32 "%s\n", what, done, total, left);
}

void cli_progress_end(void)
{
    if (bar_is_shown)
        next_progress_us = 0;
    clear_bar();
}
