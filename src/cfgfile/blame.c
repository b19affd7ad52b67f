/* Names the place of a fault in a file, as an error or as a warning. */
#include "heat2mqtt/cfgfile/cfgfile.h"

#include "heat2mqtt/util/log.h"

#include <stdarg.h>
#include <stdio.h>

static _Thread_local struct cfg_blame last_blame;

const struct cfg_origin *cfg_origin_of(const config_setting_t *setting)
{
    return config_setting_is_root(setting) ? NULL : config_setting_get_hook(setting);
}

struct cfg_blame cfg_take_blame(void)
{
    const struct cfg_blame blame = last_blame;
    last_blame = (struct cfg_blame){0};
    return blame;
}

__attribute__((format(printf, 3, 0))) static void
describe(const config_setting_t *setting, struct error *error, const char *format, va_list arguments)
{
    char text[ERROR_TEXT_SIZE];
    vsnprintf(text, sizeof text, format, arguments);
    if (cfg_origin_of(setting)) {
        error_set(error, STATUS_INVALID, "%s", text);
        return;
    }
    const char *key = NULL; /* an element of a list goes by the list's name */
    const config_setting_t *root = setting;
    for (; config_setting_parent(root); root = config_setting_parent(root))
        key = key ? key : config_setting_name(root);
    error_set(error, STATUS_INVALID, "%s:%u: %s%s%s", (const char *)config_setting_get_hook(root),
              setting == root ? 1 : config_setting_source_line(setting), key ? key : "", key ? ": " : "",
              text);
}

bool cfg_fail(const config_setting_t *setting, struct error *error, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    describe(setting, error, format, arguments);
    va_end(arguments);
    last_blame = (struct cfg_blame){.setting = setting};
    return false;
}

bool cfg_require(const config_setting_t *group, const char *key, const char *example, struct error *error)
{
    if (config_setting_get_member(group, key))
        return true;
    cfg_fail(group, error, "%s is missing; add %s = %s;", key, key, example);
    last_blame.missing = key;
    return false;
}

void cfg_warn(const config_setting_t *setting, const char *format, ...)
{
    struct error warning;
    va_list arguments;
    va_start(arguments, format);
    describe(setting, &warning, format, arguments);
    va_end(arguments);
    const struct cfg_origin *origin = cfg_origin_of(setting);
    if (origin)
        error_prefix(&warning, "%s: row %u: %s: ", origin->path, origin->row, origin->key);
    log_warning("%s", warning.text);
}

static bool lies_in(const config_setting_t *setting, const config_setting_t *part)
{
    while (setting && setting != part)
        setting = config_setting_parent(setting);
    return setting != NULL;
}

bool cfg_check_leniently(const config_setting_t *part, cfg_check check, void *context, struct error *error)
{
    for (;;) {
        cfg_take_blame();
        if (check(context, error))
            return true;
        const config_setting_t *culprit = cfg_take_blame().setting;
        if (!culprit || !lies_in(culprit, part))
            return false;
        log_warning("%s (it is passed over)", error->text);
        part = culprit == part ? NULL : part;
        config_setting_remove_elem(config_setting_parent(culprit), (unsigned)config_setting_index(culprit));
    }
}
