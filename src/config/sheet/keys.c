/* Which keys a sheet can set, and of what kind each is. */
#include "sheet.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define MAX_KEY_LENGTH 64

static const char *const bus_keys[] = {"port", "modem", "adds_ninth_bit", "rs485", "rts", "dtr", NULL};

static bool is_among(const char *name, size_t length, const char *const *names)
{
    while (*names && (strlen(*names) != length || strncmp(*names, name, length) != 0))
        names++;
    return *names != NULL;
}

static bool ends_in(const char *key, const char *const *names)
{
    const char *dot = strrchr(key, '.'), *last = dot ? dot + 1 : key;
    return is_among(last, strlen(last), names);
}

bool sheet_is_bus_key(const char *key)
{
    return is_among(key, strcspn(key, "."), bus_keys);
}

bool sheet_is_list_key(const char *key)
{
    return ends_in(key, KEYS("systems", "limits", "schedule"));
}

bool sheet_is_group_key(const char *key)
{
    return ends_in(key, KEYS("modem", "alerts", "statement", "auto_sync"));
}

bool sheet_is_secret_key(const char *key)
{
    return ends_in(key, KEYS("password"));
}

/* Each name after the first follows a group's, each number a list's, and a name follows each number. */
static bool is_well_formed(char *key)
{
    bool is_in_entry = false;
    for (char *dot = strchr(key, '.'); dot; dot = strchr(dot + 1, '.')) {
        const char *part = dot + 1;
        const size_t length = strcspn(part, ".");
        *dot = '\0';
        const bool is_in_list = sheet_is_list_key(key), is_in_group = is_in_entry || sheet_is_group_key(key);
        *dot = '.';
        const char *allowed = is_in_list ? "0123456789" : "abcdefghijklmnopqrstuvwxyz_0123456789";
        if ((!is_in_list && !is_in_group) || length == 0 || strspn(part, allowed) != length ||
            (is_in_list ? *part == '0' : !isalpha((unsigned char)*part)))
            return false;
        is_in_entry = is_in_list;
    }
    return !is_in_entry;
}

const char *sheet_key(struct arena *arena, const char *text)
{
    char key[MAX_KEY_LENGTH + 1], first[MAX_KEY_LENGTH + 1];
    if (strlen(text) > MAX_KEY_LENGTH)
        return NULL;
    for (size_t i = 0; i <= strlen(text); i++)
        key[i] = (char)tolower((unsigned char)text[i]);
    text_copy(first, strcspn(key, ".") + 1, key);
    if (sheet_is_bus_key(key) || devices_take_key(first, NULL))
        return is_well_formed(key) ? arena_string(arena, key) : NULL;
    return NULL;
}

struct suggestion sheet_nearest_key(const char *text)
{
    struct suggestion nearest = {.word = text};
    devices_take_key(text, &nearest);
    for (size_t i = 0; bus_keys[i]; i++)
        suggestion_offer(&nearest, bus_keys[i]);
    return nearest;
}
