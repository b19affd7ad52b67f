/* Conditions such as "temperature_1_state == normal && !power_lost || forced". */
#include "raw_bits.h"
#include "reader.h"

#include "heat2mqtt/model/namesakes.h"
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

/* What follows the name in a term, for one point of that name. */
static enum status take_comparison(const char **text, const struct point *point, const char *name, bool negated,
                                   struct condition_term *term, struct error *error)
{
    static const char *const operators[] = {"==", "!=", "<=", ">=", "<", ">"};
    char word[POINT_MAX_NAME + 1];
    if (point && !is_integer(point) && point->encoding != ENCODING_STRING)
        return error_set(
            error, STATUS_INVALID,
            "no integer or flag is named \"%s\"; to leave out a float's special values, give it a "
            "range such as possible = [-50, 200];",
            name);
    if (!point || point->length > 0 || point->is_secret || !is_integer(point))
        return error_set(error, STATUS_INVALID, "no integer or flag is named \"%s\"", name);
    if (point->role == ROLE_ACTION)
        return error_set(error, STATUS_INVALID, "%s is an action, which is never read; name another point",
                         name);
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

struct parser {
    const char *text;
    const struct point_list *points;
    const struct point *owner;
    struct condition_term *terms;
    size_t count;
};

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
        if (take_comparison(&parser->text, point, name, negated, &term, error) != STATUS_OK)
            return STATUS_INVALID;
        term.point = (size_t)(point - points->items);
        term.is_for_namesake = point->has_namesakes && !is_own;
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
    const enum status status = take_terms(&parser, error);
    if (status == STATUS_OK && parser.terms) {
        struct condition *resolved = arena_zeroed(arena, 1, sizeof *resolved);
        struct condition_term *terms = arena_zeroed(arena, parser.count, sizeof *terms);
        memcpy(terms, parser.terms, parser.count * sizeof *terms);
        *resolved = (struct condition){(*condition)->text, terms, parser.count};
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
    const uint8_t *raw = source(context, term->point);
    if (!raw || !point_has_code(point, raw))
        return TRUTH_UNKNOWN;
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
