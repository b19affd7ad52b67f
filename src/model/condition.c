/* Conditions such as "temperature_1_state == normal && !power_lost || forced". */
#include "raw_bits.h"
#include "reader.h"

#include "heat2mqtt/model/namesakes.h"
#include "heat2mqtt/util/text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define SINGLE_INFINITY UINT64_C(0x7F800000)
#define DOUBLE_INFINITY UINT64_C(0x7FF0000000000000)

const uint8_t raw_unknown[1] = {0};

static bool take(const char **text, const char *token)
{
    *text += strspn(*text, " ");
    if (strncmp(*text, token, strlen(token)) != 0)
        return false;
    *text += strlen(token);
    return true;
}

static bool take_word(const char **text, char word[POINT_MAX_NAME + 1])
{
    *text += strspn(*text, " ");
    const char *next_or = strstr(*text, "||");
    size_t length = strcspn(*text, " !=<>&");
    if (next_or && next_or < *text + length)
        length = (size_t)(next_or - *text);
    if (length == 0 || length > POINT_MAX_NAME)
        return false;
    text_copy(word, length + 1, *text);
    *text += length;
    return true;
}

/* A hexadecimal number spells bits, and so does any number that is tested for equality. */
static bool read_code(const struct point *point, const char *word, struct condition_term *term,
                      const char **flaw)
{
    const bool is_hex = strpbrk(word, "xX") != NULL;
    char *end = NULL;
    errno = 0;
    int64_t number = *word == '-' ? strtoll(word, &end, 0) : (int64_t)strtoull(word, &end, 0);
    if (errno == ERANGE) {
        *flaw = "a number has over 64 bits, and is cut to fit; correct it";
        number = *word == '-' ? INT64_MIN : INT64_MAX;
    }
    const bool is_equality = term->comparison == COMPARE_EQUAL || term->comparison == COMPARE_NOT_EQUAL;
    /* Nothing is below the lowest code, so "< 0x8000" can only mean +32768. */
    const bool is_upper_bound =
        term->comparison == COMPARE_LESS && (uint64_t)number == integer_mask(point) / 2 + 1;
    term->code = is_equality || (is_hex && !is_upper_bound) ? code_of_pattern(point, number) : number;
    if (is_hex && point->radix != 0 && !code_from_bits(point, (uint64_t)number, &term->code))
        term->code = INT64_MAX; /* no value has these digits */
    if (!is_equality && point->encoding == ENCODING_UNSIGNED && number < 0 && *word == '-') {
        /* Unsigned codes compare as such, and every one is above a negative number. */
        const bool is_above = term->comparison == COMPARE_GREATER || term->comparison == COMPARE_AT_LEAST;
        term->comparison = is_above ? COMPARE_AT_LEAST : COMPARE_LESS;
        term->code = 0;
    }
    return !*end;
}

struct parser {
    const char *text;
    const struct point_list *points;
    const struct point *owner;
    struct condition_term *terms;
    size_t count;
    const char *flaw;
};

/* An enumeration's name comes first, even one that has || in it or that is spelt like a word of ours. */
static bool take_option(const char **text, const struct point *point, struct condition_term *term)
{
    *text += strspn(*text, " ");
    const size_t whole = strcspn(*text, " !=<>&");
    for (size_t length = whole; point->options && length > 0; length--) {
        const bool ends_word = length == whole || strncmp(*text + length, "||", 2) == 0;
        for (size_t i = 0; ends_word && i < point->options->count; i++) {
            const struct enum_entry *option = &point->options->entries[i];
            if (strlen(option->name) != length || strncmp(option->name, *text, length) != 0)
                continue;
            if (!code_of_option(point, option, &term->code))
                term->code = INT64_MAX; /* a shared enumeration may name more than this point can hold */
            *text += length;
            return true;
        }
    }
    return false;
}

static bool take_operand(struct parser *parser, const struct point *point, struct condition_term *term)
{
    const bool is_equality = term->comparison == COMPARE_EQUAL || term->comparison == COMPARE_NOT_EQUAL;
    char word[POINT_MAX_NAME + 1];
    if (take_option(&parser->text, point, term))
        return true;
    if (!take_word(&parser->text, word))
        return false;
    if (strcmp(word, "unread") == 0 || (strcmp(word, "nan") == 0 && !is_integer(point))) {
        term->subject = *word == 'u' ? TERM_UNREAD : TERM_NAN;
        return is_equality;
    }
    return is_integer(point) && read_code(point, word, term, &parser->flaw);
}

/* What follows the name in a term, for one point of that name. */
static enum status take_comparison(struct parser *parser, const struct point *point, const char *name,
                                   bool negated, struct condition_term *term, struct error *error)
{
    static const char *const operators[] = {"==", "!=", "<=", ">=", "<", ">"};
    if (!point || point->length > 0 || point->is_secret ||
        !(is_integer(point) || point->encoding == ENCODING_FLOAT))
        return error_set(error, STATUS_INVALID, "no integer or flag is named \"%s\"", name);
    for (size_t i = 0; !negated && i < COUNT_OF(operators); i++) {
        if (!take(&parser->text, operators[i]))
            continue;
        term->comparison = (enum comparison)i;
        if (take_operand(parser, point, term))
            return STATUS_OK;
        if (is_integer(point))
            return error_set(error, STATUS_INVALID, "compare %s with a number or one of its names", name);
        return error_set(
            error, STATUS_INVALID,
            "no integer or flag is named \"%s\", and a float is compared only with nan; to leave out "
            "its special values, give it a range such as possible = [-50, 200];",
            name);
    }
    term->subject = is_integer(point) ? TERM_CODE : TERM_ZERO;
    term->comparison = negated ? COMPARE_EQUAL : COMPARE_NOT_EQUAL;
    if (point->is_flag)
        code_of_value(point, 0, &term->code); /* an offset moves the code of false */
    return STATUS_OK;
}

static enum status take_term(struct parser *parser, bool follows_or, struct error *error)
{
    const struct point_list *points = parser->points;
    char name[POINT_MAX_NAME + 1];
    const bool negated = take(&parser->text, "!");
    if (!take_word(&parser->text, name))
        return error_set(error, STATUS_INVALID, "a point's name is missing");
    if (*name == '(')
        return error_set(error, STATUS_INVALID,
                         "there are no brackets; write (a || b) && c as a && c || b && c");
    const bool is_own = parser->owner && strcmp(parser->owner->name, name) == 0;
    const struct point *point = is_own ? parser->owner : points_find(points, name);
    const char *const after_name = parser->text;
    do {
        struct condition_term term = {.follows_or = follows_or};
        parser->text = after_name;
        if (take_comparison(parser, point, name, negated, &term, error) != STATUS_OK)
            return STATUS_INVALID;
        term.point = (size_t)(point - points->items);
        term.is_for_namesake = point->has_namesakes && !is_own;
        if (point->role == ROLE_ACTION) {
            parser->flaw = "it names an action, which is never read; name another point";
            /* The term goes to its owner, so that nothing plans to read the action. */
            term =
                (struct condition_term){.point = parser->owner ? (size_t)(parser->owner - points->items) : 0,
                                        .subject = TERM_UNKNOWABLE,
                                        .follows_or = follows_or};
        }
        parser->terms = memory_resize(parser->terms, parser->count + 1, sizeof term);
        parser->terms[parser->count++] = term;
        follows_or = false;
        point = is_own ? NULL : namesake_next(points, point);
    } while (point);
    return STATUS_OK;
}

static enum status take_terms(struct parser *parser, struct error *error)
{
    const char *const whole = parser->text;
    bool follows_or = false;
    for (size_t taken = 0; taken < CONDITION_MAX_TERMS; taken++) {
        if (take_term(parser, follows_or, error) != STATUS_OK)
            return error_prefix(error, "in \"%s\": ", whole);
        if (!parser->text[strspn(parser->text, " ")])
            return STATUS_OK;
        follows_or = take(&parser->text, "||");
        if (!follows_or && !take(&parser->text, "&&"))
            break;
    }
    return error_set(error, STATUS_INVALID, "join at most %d terms, with && or ||, in \"%s\"",
                     CONDITION_MAX_TERMS, whole);
}

enum status resolve_condition(struct arena *arena, const struct point_list *points, const struct point *owner,
                              const struct condition **condition, struct error *error)
{
    if (!*condition || (*condition)->count > 0)
        return STATUS_OK;
    struct parser parser = {.text = (*condition)->text, .points = points, .owner = owner};
    enum status status = take_terms(&parser, error);
    /* The first release took a point's own conditions with these flaws. It had no other conditions. */
    if (status == STATUS_OK && parser.flaw && !owner)
        status = error_set(error, STATUS_INVALID, "in \"%s\": %s", (*condition)->text, parser.flaw);
    if (status == STATUS_OK && parser.terms) {
        struct condition *resolved = arena_zeroed(arena, 1, sizeof *resolved);
        struct condition_term *terms = arena_zeroed(arena, parser.count, sizeof *terms);
        memcpy(terms, parser.terms, parser.count * sizeof *terms);
        *resolved = (struct condition){(*condition)->text, terms, parser.count, parser.flaw};
        *condition = resolved;
    }
    free(parser.terms);
    return status;
}

static bool term_holds(const struct condition_term *term, const struct point *point, const uint8_t *raw)
{
    const int64_t code = point_code(point, raw);
    const bool is_less =
        point->encoding == ENCODING_SIGNED ? code < term->code : (uint64_t)code < (uint64_t)term->code;
    switch (term->comparison) {
    case COMPARE_EQUAL:
        return code == term->code;
    case COMPARE_NOT_EQUAL:
        return code != term->code;
    case COMPARE_AT_MOST:
        return is_less || code == term->code;
    case COMPARE_AT_LEAST:
        return !is_less;
    case COMPARE_LESS:
        return is_less;
    case COMPARE_GREATER:
        return !is_less && code != term->code;
    }
    return false;
}

static bool is_nan_or_zero(const struct point *point, const uint8_t *raw, bool or_zero)
{
    const bool is_single = point->size == sizeof(float);
    const uint64_t magnitude =
        raw_bits_load(point->order, raw, point->size) & (is_single ? INT32_MAX : INT64_MAX);
    return magnitude >= (is_single ? SINGLE_INFINITY : DOUBLE_INFINITY) || (or_zero && magnitude == 0);
}

static enum truth equality(const struct condition_term *term, bool is_equal)
{
    return is_equal == (term->comparison == COMPARE_EQUAL) ? TRUTH_TRUE : TRUTH_FALSE;
}

/* `choice` lasts from the term of a name's first point to those of its namesakes. */
static enum truth term_truth(const struct condition_term *term, const struct point_list *points,
                             raw_source source, const void *context, struct choice *choice)
{
    const struct point *point = &points->items[term->point];
    if (term->is_for_namesake) {
        if (point == namesake_first(points, point))
            *choice = namesake_choose(points, point, source, context);
        if (!choice->is_sure || choice->point != point)
            return !choice->is_sure ? TRUTH_UNKNOWN : choice->point ? TRUTH_TRUE : TRUTH_FALSE;
    }
    const uint8_t *raw = term->subject == TERM_UNKNOWABLE ? raw_unknown : source(context, term->point);
    if (raw == raw_unknown)
        return TRUTH_UNKNOWN;
    if (term->subject == TERM_UNREAD)
        return equality(term, !raw);
    if (!raw || !point_has_code(point, raw))
        return TRUTH_UNKNOWN;
    if (term->subject != TERM_CODE)
        return equality(term, is_nan_or_zero(point, raw, term->subject == TERM_ZERO));
    return term_holds(term, point, raw) ? TRUTH_TRUE : TRUTH_FALSE;
}

enum truth condition_truth(const struct condition *condition, const struct point_list *points,
                           raw_source source, const void *context)
{
    enum truth best = TRUTH_FALSE; /* of the alternatives that have ended */
    enum truth present = TRUTH_TRUE;
    struct choice choice = {0};
    for (size_t i = 0; condition && i < condition->count; i++) {
        const struct condition_term *term = &condition->terms[i];
        if (term->follows_or) {
            best = present > best ? present : best;
            present = TRUTH_TRUE;
        }
        const enum truth own = term_truth(term, points, source, context, &choice);
        present = own < present ? own : present;
    }
    return present > best ? present : best;
}

bool condition_holds(const struct condition *condition, const struct point_list *points, raw_source source,
                     const void *context, bool if_unread)
{
    const enum truth truth = condition_truth(condition, points, source, context);
    return truth == TRUTH_UNKNOWN ? if_unread : truth == TRUTH_TRUE;
}
