/* `access`: who may send commands. */
#include "../loader.h"

#include <crypt.h>
#include <string.h>

#define MAX_USERS 1000
#define MAX_USER_NAME 64
#define MIN_SIGNING_KEY 16
#define DES_HASH_LENGTH 13

static bool load_level(struct loader *loader, const config_setting_t *group, const char *key,
                       enum level *level)
{
    int index = LEVEL_NONE;
    const bool ok =
        cfg_choice(group, key, KEYS("none", "operate", "service", "setup"), &index, loader->error);
    *level = (enum level)index;
    return ok;
}

/* Almost any text passes for a traditional DES salt, so that form is held to its length. */
static bool is_crypt_hash(const char *text)
{
    return crypt_checksalt(text) != CRYPT_SALT_INVALID &&
           (*text == '$' || *text == '_' || strlen(text) == DES_HASH_LENGTH);
}

static bool load_proofs(struct loader *loader, const config_setting_t *group, struct user_config *user)
{
    struct error *error = loader->error;
    if (!load_secret(loader, group, "password_hash", &user->password_hash) ||
        !load_secret(loader, group, "signing_key", &user->signing_key) ||
        !cfg_bool(group, "signed_only", &user->signed_only, error))
        return false;
    if (user->password_hash && !is_crypt_hash(user->password_hash))
        return cfg_fail(place_of(group, "password_hash"), error,
                        "this is not a crypt(3) hash; make one with `heat2mqtt passwd`");
    if (user->signing_key && strlen(user->signing_key) < MIN_SIGNING_KEY)
        return cfg_fail(
            place_of(group, "signing_key"), error,
            "a signing key of under %d characters can be guessed; make one with `openssl rand -hex 32`",
            MIN_SIGNING_KEY);
    if (user->signed_only && !user->signing_key)
        return cfg_fail(place_of(group, "signed_only"), error, "this needs a signing_key; add one");
    return user->password_hash || user->signing_key ||
           cfg_fail(
               group, error,
               "\"%s\" has no way to log in; add a password_hash from `heat2mqtt passwd`, or a signing_key",
               user->name);
}

static bool load_user_devices(struct loader *loader, const config_setting_t *list, struct user_config *user)
{
    if (!list)
        return true;
    user->device_count = entry_count(list);
    user->devices = arena_zeroed(loader->arena, user->device_count + 1, sizeof(const char *));
    for (size_t i = 0; i < user->device_count; i++) {
        const config_setting_t *entry = entry_at(list, i);
        const char *id = config_setting_get_string(entry);
        if (!id)
            return cfg_fail(entry, loader->error, "must be a list of device ids, such as [\"house-1\"]");
        if (!name_set_find(&loader->device_ids, id))
            return cfg_fail(entry, loader->error, "no device has the id \"%.80s\"; correct it or remove it",
                            id);
        user->devices[i] = id;
    }
    return true;
}

static bool load_user(struct loader *loader, const config_setting_t *group, struct user_config *user)
{
    struct error *error = loader->error;
    user->name = "";
    if (!cfg_check_keys(group,
                        KEYS("name", "level", "password_hash", "password_hash_file", "signing_key",
                             "signing_key_file", "signed_only", "devices"),
                        error) ||
        !cfg_require(group, "name", "\"dispatcher\"", error) ||
        !cfg_require(group, "level", "\"operate\"", error) ||
        !load_text(loader, group, "name", &user->name) || !load_level(loader, group, "level", &user->level))
        return false;
    if (strlen(user->name) > MAX_USER_NAME)
        return cfg_fail(place_of(group, "name"), error, "is longer than the limit of %d bytes",
                        MAX_USER_NAME);
    for (const struct user_config *other = loader->site->users; other != user; other++)
        if (strcmp(other->name, user->name) == 0)
            return cfg_fail(place_of(group, "name"), error, "duplicate user \"%s\"; keep one entry",
                            user->name);
    return load_proofs(loader, group, user) &&
           load_user_devices(loader, config_setting_get_member(group, "devices"), user);
}

bool load_access(struct loader *loader, const config_setting_t *root)
{
    struct site *site = loader->site;
    const config_setting_t *group = config_setting_get_member(root, "access");
    if (!group)
        return true;
    const config_setting_t *list = config_setting_get_member(group, "users");
    if (!cfg_check_keys(group, KEYS("anonymous", "users"), loader->error) ||
        !load_level(loader, group, "anonymous", &site->anonymous) || !check_count(loader, list, MAX_USERS))
        return false;
    site->user_count = entry_count(list);
    site->users = arena_zeroed(loader->arena, site->user_count, sizeof *site->users);
    for (size_t i = 0; i < site->user_count; i++)
        if (!load_user(loader, entry_at(list, i), &site->users[i]))
            return false;
    return true;
}
