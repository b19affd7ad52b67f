/* How many decimals a column needs for its smallest amounts. */
#include "sheet.h"

#include <math.h>

/* A number this large in units of its last decimal has three digits. */
#define THREE_DIGITS 99.5
/* Less than this share of the last decimal is the noise of a 32-bit float. */
#define NOISE 1e-4

static bool is_shown_well(double number, int decimals)
{
    const double shifted = fabs(number) * pow(10, decimals);
    return !(shifted < THREE_DIGITS) || fabs(shifted - round(shifted)) < NOISE;
}

int decimals_for(const struct series *series, enum quantity amount, int least)
{
    int decimals = least;
    for (size_t i = 0; i < series->count; i++) {
        while (decimals < SHEET_MAX_DECIMALS && !is_shown_well(series->rows[i].values[amount], decimals))
            decimals++;
    }
    return decimals;
}
