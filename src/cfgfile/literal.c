/* Reads a number as people type it. */
#include "cfgfile_text.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"
#define LITERAL_MAX_LENGTH 64

static const char too_large[] = "the number is too large";

/* Word processors turn a hyphen into a minus sign or a dash. */
static size_t sign_length(const char *text)
{
    if (*text == '-' || *text == '+')
        return 1;
    return strncmp(text, "−", 3) == 0 || strncmp(text, "–", 3) == 0 ? 3 : 0;
}

static const char *read_integer(const char *digits, int base, struct cfg_literal *literal)
{
    char *end = NULL;
    errno = 0;
    literal->integer = strtoll(digits, &end, base);
    if (errno == ERANGE)
        return too_large;
    /* Below ten, every reading of a leading zero agrees. */
    if (base == 10 && digits[0] == '0' && literal->integer >= 10)
        return "a leading zero is ambiguous (decimal or octal?); leave it out, or put text in quotes";
    literal->whole = true;
    literal->real = (double)literal->integer;
    literal->length = (size_t)(end - digits) + strspn(end, "L");
    return NULL;
}

static size_t exponent_length(const char *text)
{
    if (tolower((unsigned char)*text) != 'e')
        return 0;
    const size_t prefix = 1u + (text[1] == '-' || text[1] == '+');
    const size_t digits = strspn(text + prefix, DIGITS);
    return digits > 0 ? prefix + digits : 0;
}

static const char *read_unsigned(const char *text, bool decimal_comma, struct cfg_literal *literal)
{
    if (text[0] == '0' && tolower((unsigned char)text[1]) == 'x')
        return read_integer(text, 16, literal);
    const size_t whole = strspn(text, DIGITS);
    const bool comma = decimal_comma && text[whole] == ',' && isdigit((unsigned char)text[whole + 1]);
    const bool point = comma || text[whole] == '.';
    const size_t fraction = point ? strspn(text + whole + 1, DIGITS) : 0;
    if (whole + fraction == 0)
        return "a number is expected, such as 10 or 0.5";
    if (comma && fraction == 3 && whole <= 3 && text[0] != '0')
        return "a comma before three digits is ambiguous; write 1500 without a separator, or 1.5 with a "
               "point";
    size_t length = whole + point + fraction;
    length += exponent_length(text + length);
    if (length == whole)
        return read_integer(text, 10, literal);
    if (length > LITERAL_MAX_LENGTH)
        return "the number has too many digits";

    char plain[LITERAL_MAX_LENGTH + 1] = "";
    memcpy(plain, text, length);
    if (comma)
        plain[whole] = '.';
    literal->real = strtod(plain, NULL);
    literal->length = length;
    return isfinite(literal->real) ? NULL : too_large;
}

const char *cfgfile_literal(const char *text, bool decimal_comma, struct cfg_literal *literal)
{
    *literal = (struct cfg_literal){0};
    const size_t sign = sign_length(text);
    const char *problem = read_unsigned(text + sign, decimal_comma, literal);
    if (problem)
        return problem;
    literal->length += sign;
    if (sign > 0 && *text != '+') {
        literal->integer = -literal->integer;
        literal->real = -literal->real;
    }
    const char next = text[literal->length];
    if (isalnum((unsigned char)next) || (next && strchr("._-:%", next)))
        return "write a number bare, with no unit, and put text in double quotes";
    return NULL;
}
