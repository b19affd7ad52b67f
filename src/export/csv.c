/* Writes CSV cells so that text stays text. */
#include "heat2mqtt/export/csv.h"

#include <stdbool.h>
#include <string.h>

/* A spreadsheet runs text that starts like a formula, unless an apostrophe comes first. */
void csv_text(struct buffer *out, const char *text, char separator)
{
    const char first = text[strspn(text, " \n")];
    const bool is_formula = first && strchr("=+-@\t\r", first);
    const bool quoted = is_formula || strpbrk(text, ",;\"\t\r\n");
    buffer_text(out, is_formula ? "\"'" : quoted ? "\"" : "");
    for (; *text; text++)
        buffer_append(out, *text == '"' ? "\"\"" : text, *text == '"' ? 2 : 1);
    buffer_text(out, quoted ? "\"" : "");
    buffer_char(out, separator);
}

void csv_number(struct buffer *out, const char *number, char separator)
{
    for (; *number; number++)
        buffer_append(out, *number == '.' && separator == ';' ? "," : number, 1);
    buffer_char(out, separator);
}
