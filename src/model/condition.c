/* Conditions such as "temperature_1_state == normal && !power_lost". */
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
    const size_t length = strcspn(*text, " !=<>&");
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
        *term = (struct condition_term){term->point, is_above ? COMPARE_AT_LEAST : COMPARE_LESS, 0};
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
    *term = (struct condition_term){(size_t)(point - points->items),
                                    negated ? COMPARE_EQUAL : COMPARE_NOT_EQUAL, 0};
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
    struct condition *resolved = arena_zeroed(arena, 1, sizeof *resolved);
    const char *text = resolved->text = (*condition)->text;
    do {
        if (take_term(&text, points, &resolved->terms[resolved->count++], error) != STATUS_OK)
            return error_prefix(error, "in \"%s\": ", resolved->text);
    } while (resolved->count < CONDITION_MAX_TERMS && take(&text, "&&"));
    if (text[strspn(text, " ")])
        return error_set(error, STATUS_INVALID, "in \"%s\": join at most %d terms with &&", resolved->text,
                         CONDITION_MAX_TERMS);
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

bool condition_holds(const struct condition *condition, const struct point_list *points, raw_source source,
                     const void *context, bool if_unread)
{
    for (size_t i = 0; condition && i < condition->count; i++) {
        const struct condition_term *term = &condition->terms[i];
        const uint8_t *raw = source(context, term->point);
        const struct point *point = &points->items[term->point];
        if (!(raw && point_has_code(point, raw) ? term_holds(term, point, raw) : if_unread))
            return false;
    }
    return true;
}
