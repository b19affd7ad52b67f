/* Numbers with the fewest digits that give the meter's value back. */
#pragma once

#include <stddef.h>

#define NUMBER_TEXT_SIZE 32

/* Prints a finite number so that it reads back exactly; returns the length. */
size_t number_format(double number, char text[NUMBER_TEXT_SIZE]);
/* raw * scale as the shortest decimal that still identifies `raw`: 61.7f gives 61.7. */
double number_from_float(float raw, double scale);
/* Rounds to 15 digits, which removes the noise of a multiplication: 164 * 0.1 gives 16.4. */
double number_tidy(double number);
