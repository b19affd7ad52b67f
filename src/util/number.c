/* Prints a number with the fewest digits that give it back. */
#include "heat2mqtt/util/number.h"

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

/* Below this every integer is a double, so one division by a power of ten rounds exactly as strtod does.
 * That spares printf and strtod for all but extreme values. */
#define EXACT_LIMIT 1e15
#define MAX_DECIMALS 15
/* From here on a float may need fewer digits than its whole part has. */
#define WHOLE_FLOAT_LIMIT 1e7

static const double powers_of_ten[MAX_DECIMALS + 1] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                                       1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};

/* The digits of a non-negative number cut to `decimals`; false when they are too many. */
static bool digits_of(double magnitude, int decimals, int64_t *digits)
{
    const double shifted = magnitude * powers_of_ten[decimals];
    if (!(shifted < EXACT_LIMIT))
        return false;
    *digits = (int64_t)(shifted + 0.5);
    return true;
}

/* As many digits as are exact. Returns their decimals, or -1 for a number that is too large. */
static int most_digits_of(double magnitude, int64_t *digits)
{
    int decimals = MAX_DECIMALS;
    while (decimals >= 0 && !digits_of(magnitude, decimals, digits))
        decimals--;
    return decimals;
}

static void drop_zeros(int64_t *digits, int *decimals, int count, int64_t power)
{
    if (*decimals >= count && *digits % power == 0) {
        *digits /= power;
        *decimals -= count;
    }
}

static size_t print_digits(bool negative, int64_t digits, int decimals, char *text)
{
    char reversed[NUMBER_TEXT_SIZE];
    size_t count = 0;
    for (int place = 0; digits > 0 || place <= decimals; place++) {
        if (place == decimals && decimals > 0)
            reversed[count++] = '.';
        reversed[count++] = (char)('0' + digits % 10);
        digits /= 10;
    }
    size_t length = 0;
    if (negative)
        text[length++] = '-';
    while (count > 0)
        text[length++] = reversed[--count];
    text[length] = '\0';
    return length;
}

size_t number_format(double number, char text[NUMBER_TEXT_SIZE])
{
    const double magnitude = fabs(number);
    int64_t digits = 0;
    int decimals = most_digits_of(magnitude, &digits);
    if (decimals >= 0 && (double)digits / powers_of_ten[decimals] == magnitude) {
        drop_zeros(&digits, &decimals, 8, 100000000);
        drop_zeros(&digits, &decimals, 4, 10000);
        drop_zeros(&digits, &decimals, 2, 100);
        drop_zeros(&digits, &decimals, 1, 10);
        return print_digits(number < 0, digits, decimals, text);
    }
    int length = 0;
    for (int precision = 1; precision <= 17; precision++) {
        length = snprintf(text, NUMBER_TEXT_SIZE, "%.*g", precision, number);
        if (strtod(text, NULL) == number)
            break;
    }
    return (size_t)length;
}

static double round_to_precision(double number, int precision)
{
    char text[NUMBER_TEXT_SIZE];
    snprintf(text, sizeof text, "%.*g", precision, number);
    return strtod(text, NULL);
}

double number_from_float(float raw, double scale)
{
    const double exact = (double)raw * scale;
    if (!isfinite(exact))
        return NAN;
    int64_t digits = 0;
    const int most_decimals = fabs(exact) < WHOLE_FLOAT_LIMIT ? MAX_DECIMALS : -1;
    for (int decimals = 0; decimals <= most_decimals && digits_of(fabs(exact), decimals, &digits);
         decimals++) {
        /* Digits that are further off than the next float cannot give this one back. */
        const double shifted = fabs(exact) * powers_of_ten[decimals];
        if (fabs(shifted - (double)digits) > shifted * (double)FLT_EPSILON)
            continue;
        const double candidate = copysign((double)digits / powers_of_ten[decimals], exact);
        if ((float)(scale == 1 ? candidate : candidate / scale) == raw)
            return candidate;
    }
    for (int precision = 1; precision < 17; precision++) {
        const double candidate = round_to_precision(exact, precision);
        if ((float)(candidate / scale) == raw)
            return candidate;
    }
    return exact;
}

double number_tidy(double number)
{
    const double magnitude = fabs(number);
    if (!isfinite(number) || magnitude == 0)
        return number;
    int64_t digits = 0;
    const int decimals = most_digits_of(magnitude, &digits);
    if (magnitude < 1e-6 || decimals < 0)
        return round_to_precision(number, 15);
    return copysign((double)digits / powers_of_ten[decimals], number);
}
