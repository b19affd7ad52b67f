/* One element of a point as bits, whatever its byte order. */
#pragma once

#include "heat2mqtt/model/model.h"

#define BCD_DIGIT_BITS 4

static inline size_t element_size(const struct point *point)
{
    return (size_t)point->size / (point->length ? point->length : 1U);
}

/* Where the byte of rank `index` (0 is the most significant) lies on the wire. */
static inline size_t raw_bits_index(enum byte_order order, size_t index, size_t size)
{
    if (size % 2 != 0)
        return index;
    const size_t word = order == ORDER_CDAB || order == ORDER_DCBA ? size / 2 - 1 - index / 2 : index / 2;
    return word * 2 + ((index % 2) ^ (order == ORDER_BADC || order == ORDER_DCBA));
}

static inline uint64_t raw_bits_load(enum byte_order order, const uint8_t *raw, size_t size)
{
    uint64_t bits = 0;
    for (size_t i = 0; i < size; i++)
        bits = bits << 8 | raw[raw_bits_index(order, i, size)];
    return bits;
}

static inline void raw_bits_store(enum byte_order order, uint8_t *raw, size_t size, uint64_t bits)
{
    for (size_t i = size; i-- > 0; bits >>= 8)
        raw[raw_bits_index(order, i, size)] = (uint8_t)bits;
}

static inline bool swaps_bytes(const struct point *point)
{
    return point->order == ORDER_BADC || point->order == ORDER_DCBA;
}

static inline size_t string_size(const struct point *point)
{
    return (size_t)point->size - point->is_padded;
}

/* Strings only ever swap the two bytes of a register. */
static inline size_t string_index(const struct point *point, size_t index)
{
    return swaps_bytes(point) && (index ^ 1) < point->size ? index ^ 1 : index;
}

static inline bool is_integer(const struct point *point)
{
    return point->encoding == ENCODING_UNSIGNED || point->encoding == ENCODING_SIGNED;
}

/* Its highest digit is F in a negative number. */
static inline bool is_signed_bcd(const struct point *point)
{
    return point->encoding == ENCODING_SIGNED && point->digit_bits == BCD_DIGIT_BITS;
}

static inline bool is_unscaled(const struct point *point)
{
    return point->scale == 1 && point->offset == 0;
}

static inline bool is_unresolved(const struct point *point)
{
    return point->exponent.name || point->plus.name;
}

static inline unsigned integer_width(const struct point *point)
{
    return point->bits ? point->bits : 8 * (unsigned)element_size(point);
}

static inline uint64_t integer_mask(const struct point *point)
{
    const unsigned width = integer_width(point);
    return width >= 64 ? UINT64_MAX : (UINT64_C(1) << width) - 1;
}

/* integer.c: an integer's code is the number that its bits spell, before scale and offset. */
bool code_from_bits(const struct point *point, uint64_t bits, int64_t *code);
void code_store(const struct point *point, uint8_t *raw, int64_t code);
/* The codes that can be written. */
void code_range(const struct point *point, double *low, double *high);
/* The code that reads as exactly `value`; false when the point can hold none. */
bool code_of_value(const struct point *point, double value, int64_t *code);
bool code_of_option(const struct point *point, const struct enum_entry *option, int64_t *code);
/* Vendors write the same 16 bits as 0x8000, 32768 or -32768. Gives the code that has the bits of a number
 * which only a type of the other sign can hold, and any other number as it is. */
int64_t code_of_pattern(const struct point *point, int64_t number);
/* decode.c */
double scaled_value(const struct point *point, double number);
