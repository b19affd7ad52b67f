/* The log. */
#include "heat2mqtt/util/log.h"

#include "heat2mqtt/util/calendar.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define LOG_LINE_SIZE 1024
#define PREFIX_SIZE 96

static atomic_int threshold = LOG_LEVEL_INFO;

void log_set_level(enum log_level level)
{
    threshold = (int)level;
}

/* Returns its length. The systemd journal adds the time itself, and reads the level from the prefix. */
static size_t write_prefix(char prefix[PREFIX_SIZE], enum log_level level)
{
    static const char *const names[] = {"debug", "info", "warning", "error"};
    static const int journal_priorities[] = {7, 6, 4, 3};
    if (getenv("JOURNAL_STREAM"))
        return (size_t)snprintf(prefix, PREFIX_SIZE, "<%d>", journal_priorities[level]);
    const struct date now = date_from_wall(time(NULL));
    return (size_t)snprintf(prefix, PREFIX_SIZE, "%d-%02d-%02dT%02d:%02d:%02dZ %s: ", now.year, now.month,
                            now.day, now.hour, now.minute, now.second, names[level]);
}

void log_line(enum log_level level, const char *format, ...)
{
    if ((int)level < threshold)
        return;

    char line[PREFIX_SIZE + LOG_LINE_SIZE];
    char *text = line + write_prefix(line, level);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, LOG_LINE_SIZE, format, arguments);
    va_end(arguments);
    for (; *text; text++) {
        if ((unsigned char)*text < 0x20 || *text == 0x7F)
            *text = '?';
    }
    *text++ = '\n';
    /* fprintf to an unbuffered stream takes 8 KB of stack, and each bus's thread logs its modem's call. */
    fwrite(line, 1, (size_t)(text - line), stderr);
}
