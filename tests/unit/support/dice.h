/* Seeded randomness for property tests: the same seed gives the same run on every machine. */
#pragma once

#include <stdint.h>

/* splitmix64 */
static inline uint64_t dice_next(uint64_t *state)
{
    uint64_t bits = *state += UINT64_C(0x9E3779B97F4A7C15);
    bits = (bits ^ bits >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94D049BB133111EB);
    return bits ^ bits >> 31;
}

/* From 0 to sides - 1. */
static inline uint32_t dice_roll(uint64_t *state, uint32_t sides)
{
    return (uint32_t)(dice_next(state) % sides);
}
