/* Reads one key with its type and range checked. */
#include "heat2mqtt/cfgfile/cfgfile.h"

#include "cfgfile_text.h"

#include "heat2mqtt/util/text.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#define LARGEST_EXACT_DOUBLE 9007199254740992.0

/* Fails with the nearest of `known`, or else with all of them. */
static bool fail_unknown(const config_setting_t *setting, const char *cause, const char *word,
                         const char *const *known, struct error *error)
{
    struct suggestion suggestion = {.word = word};
    struct buffer all = {0};
    for (size_t i = 0; known[i]; i++) {
        suggestion_offer(&suggestion, known[i]);
        buffer_format(&all, "%s%s", i > 0 ? ", " : "", known[i]);
    }
    if (suggestion.best)
        cfg_fail(setting, error, "%s; did you mean \"%s\"?", cause, suggestion.best);
    else
        cfg_fail(setting, error, "%s; use one of: %s", cause, buffer_string(&all));
    buffer_free(&all);
    return false;
}

bool cfg_check_keys(const config_setting_t *group, const char *const *known, struct error *error)
{
    if (!config_setting_is_group(group))
        return cfg_fail(group, error, "must be a group in braces: { key = value; }");
    for (int i = 0; i < config_setting_length(group); i++) {
        const config_setting_t *member = config_setting_get_elem(group, (unsigned)i);
        size_t at = 0;
        while (known[at] && strcmp(known[at], config_setting_name(member)) != 0)
            at++;
        if (!known[at])
            return fail_unknown(member, "unknown key", config_setting_name(member), known, error);
    }
    return true;
}

static bool is_cell(const config_setting_t *setting)
{
    const struct cfg_origin *origin = cfg_origin_of(setting);
    return origin && !origin->shared;
}

bool cfg_string(const config_setting_t *group, const char *key, const char **value, struct error *error)
{
    const config_setting_t *setting = config_setting_get_member(group, key);
    if (!setting)
        return true;
    if (config_setting_type(setting) != CONFIG_TYPE_STRING)
        return cfg_fail(setting, error, "must be a string; put the text in double quotes");
    const struct cfg_origin *origin = cfg_origin_of(setting);
    *value = config_setting_get_string(origin && origin->shared ? origin->shared : setting);
    if (origin && !origin->shared)
        *value = arena_string(origin->keeper, *value);
    return true;
}

bool cfg_bool(const config_setting_t *group, const char *key, bool *value, struct error *error)
{
    const config_setting_t *setting = config_setting_get_member(group, key);
    if (!setting)
        return true;
    const char *text = config_setting_get_string(setting);
    if (config_setting_type(setting) == CONFIG_TYPE_BOOL)
        *value = config_setting_get_bool(setting);
    else if (text && (strcasecmp(text, "true") == 0 || strcasecmp(text, "false") == 0))
        *value = strcasecmp(text, "true") == 0;
    else if (!text || !is_cell(setting) || !cfgfile_cell_flag(text, value))
        return cfg_fail(setting, error, "must be true or false");
    return true;
}

static bool read_literal(const config_setting_t *setting, struct cfg_literal *literal, struct error *error)
{
    *literal = (struct cfg_literal){0};
    const char *text = config_setting_get_string(setting);
    if (text && is_cell(setting)) {
        const char *problem = cfgfile_cell_number(text, literal);
        if (problem)
            return cfg_fail(setting, error, "%s", problem);
    } else if (text) {
        const char *problem = cfgfile_literal(text, true, literal);
        if (problem || text[literal->length])
            return cfg_fail(setting, error, "%s", problem ? problem : "must be a number, with no unit");
    } else if (config_setting_type(setting) == CONFIG_TYPE_FLOAT) {
        literal->real = config_setting_get_float(setting);
    } else if (config_setting_is_number(setting)) {
        literal->whole = true;
        literal->integer = config_setting_get_int64(setting);
        literal->real = (double)literal->integer;
    } else {
        return cfg_fail(setting, error, "must be a number");
    }
    if (!literal->whole && fabs(literal->real) <= LARGEST_EXACT_DOUBLE &&
        literal->real == trunc(literal->real)) {
        literal->whole = true;
        literal->integer = (int64_t)literal->real;
    }
    return true;
}

bool cfg_integer(const config_setting_t *group, const char *key, int64_t min, int64_t max, int64_t *value,
                 struct error *error)
{
    const config_setting_t *setting = config_setting_get_member(group, key);
    struct cfg_literal literal;
    if (!setting)
        return true;
    if (!read_literal(setting, &literal, error))
        return false;
    if (!literal.whole || literal.integer < min || literal.integer > max)
        return cfg_fail(setting, error, "must be a whole number from %" PRId64 " to %" PRId64 ", not %.15g",
                        min, max, literal.real);
    *value = literal.integer;
    return true;
}

bool cfg_number(const config_setting_t *group, const char *key, double min, double max, double *value,
                struct error *error)
{
    const config_setting_t *setting = config_setting_get_member(group, key);
    struct cfg_literal literal;
    if (!setting)
        return true;
    if (!read_literal(setting, &literal, error))
        return false;
    if (literal.real < min || literal.real > max)
        return cfg_fail(setting, error, "must be from %.15g to %.15g, not %.15g", min, max, literal.real);
    *value = literal.real;
    return true;
}

bool cfg_choice(const config_setting_t *group, const char *key, const char *const *choices, int *index,
                struct error *error)
{
    const char *text = NULL;
    if (!cfg_string(group, key, &text, error))
        return false;
    if (!text)
        return true;
    for (int i = 0; choices[i]; i++) {
        if (strcasecmp(text, choices[i]) == 0) {
            *index = i;
            return true;
        }
    }
    char cause[ERROR_TEXT_SIZE / 4];
    snprintf(cause, sizeof cause, "unknown value \"%.64s\"", text);
    return fail_unknown(config_setting_get_member(group, key), cause, text, choices, error);
}
