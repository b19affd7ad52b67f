/* Between an integer point's bits and its code: two's complement, BCD, or a digit in each register. */
#include "raw_bits.h"

#include "heat2mqtt/model/codec.h"

#include <math.h>

/* JSON numbers arrive as doubles, which skip integers beyond this. */
#define LARGEST_EXACT_INTEGER 9007199254740991.0

static int64_t with_sign(const struct point *point, uint64_t bits, uint64_t mask)
{
    const bool negative = point->encoding == ENCODING_SIGNED && (bits & mask) > mask / 2;
    return (int64_t)(negative ? bits | ~mask : bits & mask);
}

static unsigned digit_count(const struct point *point)
{
    return (integer_width(point) + point->digit_bits - 1) / point->digit_bits;
}

static uint64_t digit_mask(const struct point *point)
{
    return (UINT64_C(1) << point->digit_bits) - 1;
}

/* An F in the highest place. */
static uint64_t bcd_minus(const struct point *point)
{
    return integer_mask(point) & ~(integer_mask(point) >> BCD_DIGIT_BITS);
}

bool code_from_bits(const struct point *point, uint64_t bits, int64_t *code)
{
    if (point->radix == 0) {
        *code = with_sign(point, bits, integer_mask(point));
        return true;
    }
    const bool is_bcd = point->digit_bits == BCD_DIGIT_BITS;
    const bool has_minus = is_signed_bcd(point) && (bits & bcd_minus(point)) == bcd_minus(point);
    const int64_t radix = point->radix;
    uint64_t sum = 0;
    bool sound = true;
    for (unsigned place = digit_count(point) - has_minus; place-- > 0;) {
        const uint64_t own = bits >> place * point->digit_bits & digit_mask(point);
        const int64_t digit = is_bcd ? (int64_t)own : with_sign(point, own, digit_mask(point));
        /* The highest register has nowhere to carry to. */
        const bool is_open = place + 1 == digit_count(point) && !is_bcd;
        sound = sound && (is_open || (digit < radix && digit > -radix));
        sum = sum * point->radix + (uint64_t)digit;
    }
    *code = has_minus ? -(int64_t)sum : (int64_t)sum;
    return sound;
}

static uint64_t load_bits(const struct point *point, const uint8_t *raw)
{
    return raw_bits_load(point->order, raw, element_size(point)) >> point->bit & integer_mask(point);
}

int64_t point_code(const struct point *point, const uint8_t *raw)
{
    int64_t code = 0;
    code_from_bits(point, load_bits(point, raw), &code);
    return code;
}

bool point_has_code(const struct point *point, const uint8_t *raw)
{
    int64_t code = 0;
    return point->radix == 0 || code_from_bits(point, load_bits(point, raw), &code);
}

static uint64_t bits_from_code(const struct point *point, int64_t code)
{
    if (point->radix == 0)
        return (uint64_t)code;
    uint64_t bits = 0;
    if (is_signed_bcd(point) && code < 0) {
        bits = bcd_minus(point);
        code = -code;
    }
    for (unsigned place = 0; place < digit_count(point); place++, code /= (int64_t)point->radix) {
        const int64_t digit = place + 1 == digit_count(point) ? code : code % (int64_t)point->radix;
        bits |= ((uint64_t)digit & digit_mask(point)) << place * point->digit_bits;
    }
    return bits;
}

void code_store(const struct point *point, uint8_t *raw, int64_t code)
{
    const size_t size = element_size(point);
    const uint64_t mask = integer_mask(point) << point->bit;
    const uint64_t others = raw_bits_load(point->order, raw, size) & ~mask;
    raw_bits_store(point->order, raw, size, others | (bits_from_code(point, code) << point->bit & mask));
}

void code_range(const struct point *point, double *low, double *high)
{
    const bool is_signed = point->encoding == ENCODING_SIGNED && !is_signed_bcd(point);
    const unsigned lower_digits = point->radix ? digit_count(point) - 1 : 0;
    const double weight = pow(point->radix, lower_digits); /* of the highest digit */
    double span = ldexp(1, (int)(integer_width(point) - lower_digits * point->digit_bits) - is_signed);
    if (point->digit_bits == BCD_DIGIT_BITS)
        span = fmin(span, point->radix);
    *low = is_signed              ? fmax(1 - (span + 1) * weight, -LARGEST_EXACT_INTEGER)
           : is_signed_bcd(point) ? 1 - weight
                                  : 0;
    *high = fmin(span * weight - 1, LARGEST_EXACT_INTEGER);
}

bool code_of_value(const struct point *point, double value, int64_t *code)
{
    double low = 0;
    double high = 0;
    code_range(point, &low, &high);
    const double nearest = round((value - point->offset) / point->scale);
    if (!(nearest >= low && nearest <= high) || scaled_value(point, nearest) != value)
        return false;
    *code = (int64_t)nearest;
    return true;
}

int64_t code_of_pattern(const struct point *point, int64_t number)
{
    const uint64_t mask = integer_mask(point);
    const bool fits = number >= 0 ? (uint64_t)number <= mask : ~(uint64_t)number <= mask / 2;
    return fits && point->radix == 0 ? with_sign(point, (uint64_t)number, mask) : number;
}

bool code_of_option(const struct point *point, const struct enum_entry *option, int64_t *code)
{
    if (!is_unscaled(point) || point->radix != 0)
        return code_of_value(point, (double)option->code, code);
    *code = code_of_pattern(point, option->code);
    return with_sign(point, (uint64_t)*code, integer_mask(point)) == *code;
}
