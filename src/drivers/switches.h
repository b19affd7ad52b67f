/* The switches in a model file's `driver` group, by which a site mends what a driver assumes. */
#pragma once

#include "heat2mqtt/model/model.h"

enum switch_type { SWITCH_FLAG, SWITCH_INTEGER, SWITCH_CHOICE, SWITCH_INTEGERS, SWITCH_TEXTS, SWITCH_OTHER };

struct switch_rule {
    const char *key;
    enum switch_type type;
    int min, max;               /* of an integer, or of each in an array */
    const char *const *choices; /* NULL-terminated */
    bool is_set;                /* an array whose other elements still count when one is bad */
};

/* Fails at an unknown key or a bad value. The catalog then takes that out, with a warning, so the look-ups
 * below cannot fail. */
bool switches_check(const struct model *model, const struct switch_rule *rules, size_t count,
                    struct error *error);

/* NULL when absent. */
const config_setting_t *switch_setting(const struct model *model, const char *key);
bool switch_flag(const struct model *model, const char *key, bool fallback);
int switch_integer(const struct model *model, const char *key, int fallback);
bool switch_is(const struct model *model, const char *key, const char *choice);
