/* Conditions such as "temperature_1_state == normal && !power_lost || forced". */
#include "raw_bits.h"
#include "reader.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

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
    const char *next_or = strstr(*text, "||"); /* a single bar may be part of an enumeration's name */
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
static bool read_code(const struct point *point, const char *word, struct condition_term *term)
{
    const bool is_hex = strpbrk(word, "xX") != NULL;
    char *end = NULL;
    errno = 0;
    const int64_t number = *word == '-' ? strtoll(word, &end, 0) : (int64_t)strtoull(word, &end, 0);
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
    return !*end && errno == 0;
}

static bool find_code(const struct point *point, const char *word, struct condition_term *term)
{
    for (size_t i = 0; point->options && i < point->options->count; i++) {
        const struct enum_entry *option = &point->options->entries[i];
        if (strcmp(option->name, word) != 0)
            continue;
        if (!code_of_option(point, option, &term->code))
            term->code = INT64_MAX; /* a shared enumeration may name more than this point can hold */
        return true;
    }
    return read_code(point, word, term);
}

static enum status take_term(const char **text, const struct point_list *points, struct condition_term *term,
                             struct error *error)
{
    static const char *const operators[] = {"==", "!=", "<=", ">=", "<", ">"};
    char word[POINT_MAX_NAME + 1];
    const bool negated = take(text, "!");
    if (!take_word(text, word))
        return error_set(error, STATUS_INVALID, "a point's name is missing");
    if (*word == '(')
        return error_set(error, STATUS_INVALID,
                         "there are no brackets; write (a || b) && c as a && c || b && c");
    const struct point *point = points_find(points, word);
    if (point && !is_integer(point) && point->encoding != ENCODING_STRING)
        return error_set(
            error, STATUS_INVALID,
            "no integer or flag is named \"%s\"; to leave out a float's special values, give it a "
            "range such as possible = [-50, 200];",
            word);
    if (!point || point->length > 0 || point->is_secret || !is_integer(point))
        return error_set(error, STATUS_INVALID, "no integer or flag is named \"%s\"", word);
    if (point->role == ROLE_ACTION)
        return error_set(error, STATUS_INVALID, "%s is an action, which is never read; name another point",
                         word);
    term->point = (size_t)(point - points->items);
    term->comparison = negated ? COMPARE_EQUAL : COMPARE_NOT_EQUAL;
    for (size_t i = 0; !negated && i < COUNT_OF(operators); i++) {
        if (!take(text, operators[i]))
            continue;
        term->comparison = (enum comparison)i;
        if (!take_word(text, word) || !find_code(point, word, term))
            return error_set(error, STATUS_INVALID, "compare %s with a number or one of its names",
                             point->name);
        return STATUS_OK;
    }
    if (point->is_flag)
        code_of_value(point, 0, &term->code); /* an offset moves the code of false */
    return STATUS_OK;
}

enum status resolve_condition(struct arena *arena, const struct point_list *points,
                              const struct condition **condition, struct error *error)
{
    if (!*condition || (*condition)->count > 0)
        return STATUS_OK;
    const char *const whole = (*condition)->text;
    const char *text = whole;
    struct condition_term terms[CONDITION_MAX_TERMS] = {{0}};
    size_t count = 0;
    bool follows_or = false;
    do {
        terms[count].follows_or = follows_or;
        if (take_term(&text, points, &terms[count++], error) != STATUS_OK)
            return error_prefix(error, "in \"%s\": ", whole);
        follows_or = count < CONDITION_MAX_TERMS && take(&text, "||");
    } while (follows_or || (count < CONDITION_MAX_TERMS && take(&text, "&&")));
    if (text[strspn(text, " ")])
        return error_set(error, STATUS_INVALID, "join at most %d terms, with && or ||, in \"%s\"",
                         CONDITION_MAX_TERMS, whole);
    struct condition *resolved = arena_zeroed(arena, 1, sizeof *resolved);
    struct condition_term *kept = arena_zeroed(arena, count, sizeof *kept);
    memcpy(kept, terms, count * sizeof *kept);
    *resolved = (struct condition){whole, kept, count};
    *condition = resolved;
    return STATUS_OK;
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

enum truth condition_truth(const struct condition *condition, const struct point_list *points,
                           raw_source source, const void *context)
{
    enum truth best = TRUTH_FALSE; /* of the alternatives that have ended */
    enum truth present = TRUTH_TRUE;
    for (size_t i = 0; condition && i < condition->count; i++) {
        const struct condition_term *term = &condition->terms[i];
        if (term->follows_or) {
            best = present > best ? present : best;
            present = TRUTH_TRUE;
        }
        const uint8_t *raw = source(context, term->point);
        const struct point *point = &points->items[term->point];
        const enum truth own = !raw || !point_has_code(point, raw) ? TRUTH_UNKNOWN
                               : term_holds(term, point, raw)      ? TRUTH_TRUE
                                                                   : TRUTH_FALSE;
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
