/* The log. */
#include "heat2mqtt/util/log.h"

#include "heat2mqtt/util/calendar.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define LOG_LINE_SIZE 1024

static atomic_int threshold = LOG_LEVEL_INFO;

void log_set_level(enum log_level level)
{
    threshold = (int)level;
}

void log_line(enum log_level level, const char *format, ...)
{
    static const char *const names[] = {"debug", "info", "warning", "error"};
    static const int journal_priorities[] = {7, 6, 4, 3};
    if ((int)level < threshold)
        return;

    char text[LOG_LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    for (char *character = text; *character; character++) {
        if ((unsigned char)*character < 0x20 || *character == 0x7F)
            *character = '?';
    }

    /* The systemd journal adds the time itself, and reads the level from the prefix. */
    if (getenv("JOURNAL_STREAM")) {
        fprintf(stderr, "<%d>%s\n", journal_priorities[level], text);
        return;
    }
    const struct date now = date_from_wall(time(NULL));
    fprintf(stderr, "%d-%02d-%02dT%02d:%02d:%02dZ %s: %s\n", now.year, now.month, now.day, now.hour,
            now.minute, now.second, names[level], text);
}
