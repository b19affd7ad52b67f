/* Reads the keys that turn a point's code into its value. A key that cannot apply is named where the
 * point itself sets it; a group's key is meant for those of its members that can use it. It is refused only
 * if no release has accepted it there. */
#include "raw_bits.h"
#include "reader.h"

#include <math.h>
#include <string.h>

#define REGISTER_BITS 16

static const config_setting_t *own(const struct scope *scope, const char *key)
{
    return config_setting_get_member(scope->entry, key);
}

/* Counts the groups between the point and the entry that sets `key`. */
static unsigned distance(const struct scope *scope, const char *key)
{
    unsigned groups = 0;
    for (; scope->entry && !own(scope, key); scope = scope->parent)
        groups++;
    return groups;
}

static bool refuse_own(const struct reader *reader, const struct scope *scope, const char *const *keys,
                       const char *kind)
{
    for (; *keys; keys++) {
        if (own(scope, *keys))
            return cfg_fail(own(scope, *keys), reader->error, "does not apply to %s; remove it", kind);
    }
    return true;
}

static bool read_options(struct reader *reader, const struct scope *scope, struct point *point)
{
    const config_setting_t *setting = scope_member(scope, "enum");
    if (!setting)
        return true;
    if (!is_integer(point))
        return cfg_fail(setting, reader->error,
                        "only integers have enumerations; remove it or change the type");
    point->is_flag = false;
    const char *name = config_setting_get_string(setting);
    if (name) {
        point->options = model_enumeration(reader->model, name);
        return point->options ||
               cfg_fail(setting, reader->error, "\"%s\" is not in enums; add it there", name);
    }
    struct enumeration *options = arena_zeroed(&reader->model->arena, 1, sizeof *options);
    point->options = options;
    return read_enumeration(reader->model, setting, options, reader->error);
}

/* Of `flag` and `enum`, the one nearer to the point counts. */
static bool read_kind(struct reader *reader, const struct scope *scope, struct point *point)
{
    if (!read_options(reader, scope, point) ||
        !cfg_bool(scope_owner(scope, "flag"), "flag", &point->is_flag, reader->error))
        return false;
    if (point->is_flag && !is_integer(point))
        return cfg_fail(scope_blame(scope, "flag"), reader->error,
                        "only an integer can be a flag; change the type");
    if (!point->is_flag || !point->options)
        return true;
    if (distance(scope, "flag") == distance(scope, "enum"))
        scope_warn(scope, "enum", "is passed over, since a point is a flag or has an enum; remove one");
    point->is_flag = distance(scope, "flag") <= distance(scope, "enum");
    point->options = point->is_flag ? NULL : point->options;
    return true;
}

static bool read_number(struct reader *reader, const struct scope *scope, const char *key, double *value)
{
    return cfg_number(scope_owner(scope, key), key, -1e30, 1e30, value, reader->error);
}

/* A user who writes another point's name here is looking for `instead`. */
static bool read_factor(struct reader *reader, const struct scope *scope, const char *key,
                        const char *instead, double *value)
{
    if (read_number(reader, scope, key, value))
        return true;
    const config_setting_t *setting = scope_member(scope, key);
    return config_setting_get_string(setting) &&
           cfg_fail(setting, reader->error,
                    "must be a number; to take it from another point, write %s = \"that_point\";", instead);
}

static bool read_scale(struct reader *reader, const struct scope *scope, struct point *point)
{
    double divisor = 1;
    if (!read_factor(reader, scope, "scale", "exponent", &point->scale) ||
        !read_factor(reader, scope, "divisor", "exponent", &divisor) ||
        !read_factor(reader, scope, "offset", "plus", &point->offset))
        return false;
    if (divisor == 0 || !isnormal(point->scale / divisor))
        return cfg_fail(scope_blame(scope, divisor == 0 ? "divisor" : "scale"), reader->error,
                        "cannot be 0; leave it out for 1");
    point->scale /= divisor;
    return true;
}

static bool read_possible(struct reader *reader, const struct scope *scope, struct point *point)
{
    const config_setting_t *setting = scope_member(scope, "possible");
    double ends[2] = {NAN, NAN};
    if (!setting)
        return true;
    for (unsigned i = 0; config_setting_length(setting) == 2 && i < 2; i++) {
        const config_setting_t *end = config_setting_get_elem(setting, i);
        if (config_setting_is_number(end))
            ends[i] = config_setting_type(end) == CONFIG_TYPE_FLOAT ? config_setting_get_float(end)
                                                                    : (double)config_setting_get_int64(end);
    }
    point->possible_min = ends[0];
    point->possible_max = ends[1];
    return ends[0] < ends[1] ||
           cfg_fail(setting, reader->error, "write the lowest and the highest value: possible = [-50, 200];");
}

static bool read_limits(struct reader *reader, const struct scope *scope, struct point *point)
{
    if (!read_number(reader, scope, "min", &point->min) || !read_number(reader, scope, "max", &point->max))
        return false;
    if (point->min > point->max)
        return cfg_fail(scope_blame(scope, "min"), reader->error, "is above max; swap them");
    point->is_bounded =
        point->level == LEVEL_NONE && point->role == ROLE_READING && (own(scope, "min") || own(scope, "max"));
    if (!read_possible(reader, scope, point))
        return false;
    if (point->level != LEVEL_NONE) { /* what is written must be readable again */
        point->min = fmax(point->min, point->possible_min);
        point->max = fmin(point->max, point->possible_max);
    }
    return point->min <= point->max || cfg_fail(scope_blame(scope, "possible"), reader->error,
                                                "leaves nothing from min to max; widen it");
}

static bool read_radix(struct reader *reader, const struct scope *scope, struct point *point)
{
    int64_t radix = 0;
    const int64_t most = point->encoding == ENCODING_SIGNED ? INT16_MAX + 1 : UINT16_MAX + 1;
    if (!is_integer(point) || point->radix != 0 || point->bits != 0 || element_size(point) < 4)
        return refuse_own(reader, scope, (const char *const[]){"radix", NULL},
                          "this point, only to a whole u32, s32, u48, s48, u64 or s64");
    if (!cfg_integer(scope_owner(scope, "radix"), "radix", 2, most, &radix, reader->error))
        return false;
    point->radix = (uint32_t)radix;
    point->digit_bits = radix ? REGISTER_BITS : 0;
    return true;
}

static bool read_reference(struct reader *reader, const struct scope *scope, const char *key,
                           const struct point *point, struct reference *reference)
{
    if (!scope_text(reader, scope, key, &reference->name))
        return cfg_fail(scope_blame(scope, key), reader->error,
                        "must be another point's name in quotes; for a fixed number use scale or offset");
    if (reference->name && !own(scope, key) && strcmp(reference->name, point->name) == 0)
        reference->name = NULL;
    return true;
}

static bool read_references(struct reader *reader, const struct scope *scope, struct point *point)
{
    if (point->is_flag || point->options)
        return refuse_own(reader, scope, (const char *const[]){"exponent", "plus", NULL},
                          "a flag or an enum");
    if (!read_reference(reader, scope, "exponent", point, &point->exponent) ||
        !read_reference(reader, scope, "plus", point, &point->plus))
        return false;
    if (point->plus.name && point->level != LEVEL_NONE)
        return cfg_fail(scope_blame(scope, "plus"), reader->error,
                        "a sum of two points cannot be written; give the level to each part");
    return true;
}

/* Whether the flag can be false, or the enumeration has any of its names. */
static bool has_named_value(const struct point *point)
{
    int64_t code = 0;
    for (size_t i = 0; point->options && i < point->options->count; i++) {
        if (code_of_option(point, &point->options->entries[i], &code))
            return true;
    }
    return point->is_flag && code_of_value(point, 0, &code);
}

/* A flag or an enumeration names the value after scale and offset. */
static void fit_named_value(const struct scope *scope, struct point *point)
{
    static const char *const keys[] = {"offset", "scale", "divisor"};
    const char *kind = point->options ? "enum" : scope_member(scope, "flag") ? "flag" : NULL;
    const char *stated = NULL;
    for (size_t i = 0; i < COUNT_OF(keys) && !stated; i++) {
        if (scope_member(scope, keys[i]) && distance(scope, keys[i]) <= (kind ? distance(scope, kind) : 0))
            stated = keys[i];
    }
    if (is_unscaled(point) || (has_named_value(point) && (stated || fabs(point->scale) == 1)))
        return;
    if (stated && !kind && point->bits == 1) { /* one bit that stands for two numbers */
        point->is_flag = false;
        return;
    }
    /* Where none is stated, it is the scale of the measurements around the point. */
    if (stated)
        scope_warn(scope, stated,
                   point->options
                       ? "is passed over, since it leaves no code that reads as a name of the enum; correct "
                         "or remove it"
                       : "is passed over, since it leaves no code that reads as false; correct or remove it");
    point->scale = 1;
    point->offset = 0;
}

bool read_conversion(struct reader *reader, const struct scope *scope, struct point *point)
{
    if (!read_kind(reader, scope, point))
        return false;
    if (point->encoding == ENCODING_STRING) {
        scope_warn_of_own(scope, (const char *const[]){"scale", "divisor", "offset", "min", "max", NULL},
                          "does not apply to a string, and is passed over; remove it");
        return refuse_own(reader, scope, (const char *const[]){"possible", "radix", "exponent", "plus", NULL},
                          "a string");
    }
    if (!read_scale(reader, scope, point) || !read_limits(reader, scope, point) ||
        !read_radix(reader, scope, point))
        return false;
    if (point->is_flag || point->options)
        fit_named_value(scope, point);
    return read_references(reader, scope, point);
}
