/* Packs values tightly: a tag for each run of values of one form, and a number as its decimal digits. */
#include "packing.h"

#include <math.h>
#include <string.h>

#define MAX_RUN 16
#define MAX_DECIMALS 8
#define LONGEST_COUNT 10 /* bytes */
/* Below this every integer is a double, so dividing by a power of ten gives the number back exactly. */
#define EXACT_LIMIT 1e15

/* A tag has the form in its low four bits, and the run's length less one in the others. */
enum form {
    FORM_NULL, /* also of a list or a group, which the layout describes */
    FORM_FALSE,
    FORM_TRUE,
    FORM_ZERO,
    FORM_TEXT,
    FORM_DOUBLE,
    FORM_DOUBLE_WITH_DIGITS,
    FORM_DECIMAL, /* plus the number of decimals */
};

enum shape { SHAPE_SINGLE, SHAPE_LIST, SHAPE_GROUP };

static const double powers_of_ten[MAX_DECIMALS + 1] = {1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8};

static void pack_byte(struct buffer *out, uint64_t byte)
{
    buffer_append(out, &(uint8_t){(uint8_t)byte}, 1);
}

void pack_count(struct buffer *out, uint64_t count)
{
    for (; count >= 0x80; count >>= 7)
        pack_byte(out, count | 0x80);
    pack_byte(out, count);
}

void pack_signed(struct buffer *out, int64_t number)
{
    pack_count(out, number < 0 ? ~((uint64_t)number << 1) : (uint64_t)number << 1);
}

void pack_fixed(struct buffer *out, uint64_t bits, size_t size)
{
    for (size_t i = 0; i < size; i++)
        pack_byte(out, bits >> 8 * i);
}

void pack_text(struct buffer *out, const char *text)
{
    const size_t size = text ? strlen(text) + 1 : 0;
    pack_count(out, size);
    buffer_append(out, text ? text : "", size);
}

/* A count of bytes as they are, those bytes, and a count of zeros; over and over. */
void pack_sparse(struct buffer *out, const uint8_t *bytes, size_t size)
{
    for (size_t at = 0; at < size;) {
        size_t plain = at;
        while (plain < size && !(plain + 2 < size && !bytes[plain] && !bytes[plain + 1] && !bytes[plain + 2]))
            plain++;
        size_t end = plain;
        while (end < size && !bytes[end])
            end++;
        pack_count(out, plain - at);
        buffer_append(out, bytes + at, plain - at);
        pack_count(out, end - plain);
        at = end;
    }
}

uint64_t unpack_fixed(struct unpacker *in, size_t size)
{
    uint64_t bits = 0;
    in->is_broken |= in->rest.size < size;
    if (in->is_broken)
        return 0;
    for (size_t i = 0; i < size; i++)
        bits |= (uint64_t)in->rest.bytes[i] << 8 * i;
    in->rest = (struct blob){in->rest.bytes + size, in->rest.size - size};
    return bits;
}

static inline uint64_t take_count(struct unpacker *in)
{
    const size_t available = in->is_broken ? 0 : in->rest.size;
    if (available > 0 && *in->rest.bytes < 0x80) {
        in->rest.size--;
        return *in->rest.bytes++;
    }
    uint64_t count = 0;
    for (size_t i = 0; i < available; i++) {
        const uint64_t byte = in->rest.bytes[i];
        count |= (byte & 0x7F) << 7 * i;
        if (byte < 0x80 || i + 1 == LONGEST_COUNT) {
            in->rest = (struct blob){in->rest.bytes + i + 1, available - i - 1};
            return count;
        }
    }
    in->is_broken = true;
    return 0;
}

uint64_t unpack_count(struct unpacker *in)
{
    return take_count(in);
}

static int64_t signed_of(uint64_t bits)
{
    return (int64_t)(bits >> 1 ^ (0 - (bits & 1)));
}

int64_t unpack_signed(struct unpacker *in)
{
    return signed_of(take_count(in));
}

static inline const char *take_text(struct unpacker *in)
{
    const uint64_t size = take_count(in);
    const uint8_t *text = in->rest.bytes;
    in->is_broken |= size > in->rest.size || (size > 0 && text[size - 1] != '\0');
    if (in->is_broken || size == 0)
        return NULL;
    in->rest = (struct blob){text + size, in->rest.size - (size_t)size};
    return (const char *)text;
}

const char *unpack_text(struct unpacker *in)
{
    return take_text(in);
}

void pack_layout(struct buffer *out, const struct values *values)
{
    pack_count(out, values->count);
    for (size_t i = 0; i < values->count; i++) {
        const struct value *value = &values->items[i];
        const enum shape shape = value->kind == VALUE_LIST    ? SHAPE_LIST
                                 : value->kind == VALUE_GROUP ? SHAPE_GROUP
                                                              : SHAPE_SINGLE;
        pack_count(out, (uint64_t)value->inner << 2 | shape);
        pack_text(out, value->name);
        pack_text(out, value->unit);
    }
}

static const char *unpack_kept_text(struct unpacker *in, struct values *values)
{
    const char *text = unpack_text(in);
    return text ? arena_string(&values->texts, text) : NULL;
}

void unpack_layout(struct unpacker *in, struct values *values)
{
    static const enum value_kind kinds[] = {VALUE_NULL, VALUE_LIST, VALUE_GROUP, VALUE_NULL};
    values_clear(values);
    /* One copy of all the bytes keeps the names, of which an issued statement has a thousand. */
    in->rest.bytes = memcpy(arena_zeroed(&values->texts, in->rest.size, 1), in->rest.bytes, in->rest.size);
    const uint64_t count = unpack_count(in);
    in->is_broken |= count > in->rest.size;
    values_reserve(values, in->is_broken ? 0 : (size_t)count);
    struct unpacker own = *in; /* a copy can stay in registers */
    size_t taken = 0;
    for (; taken < count && !own.is_broken; taken++) {
        struct value *value = &values->items[taken];
        const uint64_t head = take_count(&own);
        value->kind = kinds[head & 3];
        value->inner = (uint32_t)(head >> 2);
        value->name = take_text(&own);
        value->unit = take_text(&own);
        value->number = 0;
        value->text = NULL;
        own.is_broken |= value->inner >= count - taken;
    }
    values->count = taken;
    *in = own;
}

static unsigned form_of(const struct value *value)
{
    if (value->kind == VALUE_FLAG)
        return value->number != 0 ? FORM_TRUE : FORM_FALSE;
    if (value->kind != VALUE_NUMBER)
        return value->kind == VALUE_TEXT ? FORM_TEXT : FORM_NULL;
    if (value->text)
        return FORM_DOUBLE_WITH_DIGITS;
    if (value->number == 0)
        return FORM_ZERO;
    for (unsigned decimals = 0; decimals <= MAX_DECIMALS; decimals++) {
        const double digits = round(value->number * powers_of_ten[decimals]);
        if (fabs(digits) < EXACT_LIMIT && digits / powers_of_ten[decimals] == value->number)
            return FORM_DECIMAL + decimals;
    }
    return FORM_DOUBLE;
}

static void pack_one(struct buffer *out, const struct value *value, unsigned form)
{
    uint64_t bits = 0;
    memcpy(&bits, &value->number, sizeof bits);
    if (form >= FORM_DECIMAL)
        pack_signed(out, llround(value->number * powers_of_ten[form - FORM_DECIMAL]));
    if (form == FORM_DOUBLE || form == FORM_DOUBLE_WITH_DIGITS)
        pack_fixed(out, bits, sizeof bits);
    if (form == FORM_TEXT || form == FORM_DOUBLE_WITH_DIGITS)
        pack_text(out, value->text);
}

void pack_values(struct buffer *out, const struct values *values)
{
    for (size_t first = 0, run = 1; first < values->count; first += run) {
        const unsigned form = form_of(&values->items[first]);
        for (run = 1; run < MAX_RUN && first + run < values->count; run++) {
            if (form_of(&values->items[first + run]) != form)
                break;
        }
        pack_byte(out, (run - 1) << 4 | form);
        for (size_t i = first; i < first + run; i++)
            pack_one(out, &values->items[i], form);
    }
}

static void unpack_double_or_text(struct unpacker *in, struct values *values, struct value *value,
                                  unsigned form)
{
    const uint64_t bits = form == FORM_TEXT ? 0 : unpack_fixed(in, sizeof bits);
    memcpy(&value->number, &bits, sizeof bits);
    value->kind = form == FORM_TEXT ? VALUE_TEXT : VALUE_NUMBER;
    if (form != FORM_DOUBLE)
        value->text = unpack_kept_text(in, values);
}

/* A statement spends much of its time here, so the form is looked at once for a run. */
static inline void unpack_run(struct unpacker *in, struct values *values, struct value *value,
                              const struct value *end, unsigned form)
{
    if (form >= FORM_DECIMAL) {
        for (; value < end; value++) {
            value->kind = VALUE_NUMBER;
            value->number = (double)signed_of(take_count(in)) / powers_of_ten[form - FORM_DECIMAL];
        }
    } else if (form >= FORM_TEXT) {
        struct unpacker lent = *in;
        for (; value < end; value++)
            unpack_double_or_text(&lent, values, value, form);
        *in = lent;
    } else if (form != FORM_NULL) {
        for (; value < end; value++) {
            value->kind = form == FORM_ZERO ? VALUE_NUMBER : VALUE_FLAG;
            value->number = form == FORM_TRUE;
        }
    }
}

void unpack_values(struct unpacker *in, struct values *values)
{
    struct unpacker own = *in; /* a copy whose address goes nowhere can stay in registers */
    struct value *items = values->items;
    for (size_t i = 0, count = values->count; i < count && !own.is_broken;) {
        const unsigned tag = own.rest.size > 0 ? *own.rest.bytes : 0;
        const size_t end = i + (tag >> 4) + 1;
        own.is_broken = own.rest.size == 0 || end > count;
        if (own.is_broken)
            break;
        own.rest = (struct blob){own.rest.bytes + 1, own.rest.size - 1};
        unpack_run(&own, values, items + i, items + end, tag & 0x0F);
        i = end;
    }
    *in = own;
}
