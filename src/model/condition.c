/* Conditions such as "temperature_1_state == normal && !power_lost". */
#include "reader.h"

#include "heat2mqtt/model/codec.h"
#include "heat2mqtt/util/text.h"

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

static bool find_code(const struct point *point, const char *word, int64_t *code)
{
    for (size_t i = 0; point->options && i < point->options->count; i++) {
        if (strcmp(point->options->entries[i].name, word) == 0) {
            *code = point->options->entries[i].code;
            return true;
        }
    }
    char *end = NULL;
    *code = strtoll(word, &end, 0);
    return !*end;
}

static enum status take_term(const char **text, const struct point_list *points, struct condition_term *term,
                             struct error *error)
{
    static const char *const operators[] = {"==", "!=", "<", ">"};
    char word[POINT_MAX_NAME + 1];
    const bool negated = take(text, "!");
    if (!take_word(text, word))
        return error_set(error, STATUS_INVALID, "a point's name is missing");
    const struct point *point = points_find(points, word);
    if (!point || point->length > 0 || point->is_secret ||
        (point->encoding != ENCODING_UNSIGNED && point->encoding != ENCODING_SIGNED))
        return error_set(error, STATUS_INVALID, "no integer or flag is named \"%s\"", word);
    *term = (struct condition_term){(size_t)(point - points->items),
                                    negated ? COMPARE_EQUAL : COMPARE_NOT_EQUAL, 0};
    for (size_t i = 0; !negated && i < COUNT_OF(operators); i++) {
        if (!take(text, operators[i]))
            continue;
        term->comparison = (enum comparison)i;
        if (!take_word(text, word) || !find_code(point, word, &term->code))
            return error_set(error, STATUS_INVALID, "compare %s with a number or one of its names",
                             point->name);
        break;
    }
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

static bool term_holds(const struct condition_term *term, int64_t code)
{
    switch (term->comparison) {
    case COMPARE_EQUAL:
        return code == term->code;
    case COMPARE_NOT_EQUAL:
        return code != term->code;
    case COMPARE_LESS:
        return code < term->code;
    case COMPARE_GREATER:
        return code > term->code;
    }
    return false;
}

bool condition_holds(const struct condition *condition, const struct point_list *points, raw_source source,
                     const void *context, bool if_unread)
{
    for (size_t i = 0; condition && i < condition->count; i++) {
        const struct condition_term *term = &condition->terms[i];
        const uint8_t *raw = source(context, term->point);
        if (!(raw ? term_holds(term, point_code(&points->items[term->point], raw)) : if_unread))
            return false;
    }
    return true;
}
