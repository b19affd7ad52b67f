/* A bus's `modem`: who may call its listen:// port, and which buses may share that port. */
#include "modem.h"

#include "heat2mqtt/line/modem.h"

#include <stdlib.h>
#include <string.h>

#define IMEI_DIGITS 15

static bool load_bytes(struct loader *loader, const config_setting_t *group, const char *key,
                       enum modem_kind kind, struct modem_bytes *bytes)
{
    const char *text = NULL;
    const bool is_secret = strcmp(key, "password") == 0;
    if (!(is_secret ? load_secret(loader, group, key, &text) : cfg_string(group, key, &text, loader->error)))
        return false;
    return !text || modem_parse_bytes(kind, text, bytes, loader->error) == STATUS_OK ||
           blame(loader, group, key);
}

static bool load_allow(struct loader *loader, const config_setting_t *list, struct modem_config *modem)
{
    if (!check_count(loader, list, MODEM_MAX_NETWORKS))
        return false;
    if (list && entry_count(list) == 0)
        return cfg_fail(list, loader->error, "names no network; remove the key to allow every address");
    for (size_t i = 0; i < entry_count(list); i++) {
        const char *text = config_setting_get_string(entry_at(list, i));
        if (network_parse(text ? text : "", &modem->allow[modem->allow_count++], loader->error) != STATUS_OK)
            return cfg_fail(list, loader->error, "%s", loader->error->text);
    }
    return true;
}

static bool forbid(struct loader *loader, const config_setting_t *group, const char *key, const char *type)
{
    const config_setting_t *setting = config_setting_get_member(group, key);
    return !setting ||
           cfg_fail(setting, loader->error, "a modem of type %s has no use for this; remove it", type);
}

static bool check_keys_of_type(struct loader *loader, const config_setting_t *group, enum modem_kind kind)
{
    const char *type = modem_kind_names[kind];
    const bool has_password = kind != MODEM_PLAIN && kind != MODEM_BARS;
    return (kind == MODEM_PLAIN ? forbid(loader, group, "id", type)
                                : cfg_require(group, "id", "\"860000000000017\"", loader->error)) &&
           (has_password ||
            (forbid(loader, group, "password", type) && forbid(loader, group, "password_file", type))) &&
           (kind == MODEM_IRZ || forbid(loader, group, "answer_greeting", type)) &&
           (kind == MODEM_BARS || forbid(loader, group, "interface", type));
}

static bool check_imei(struct loader *loader, const config_setting_t *group, const struct modem_config *modem)
{
    if (modem->kind != MODEM_IRZ && modem->kind != MODEM_TELEOFIS)
        return true;
    return modem->id.size == IMEI_DIGITS ||
           cfg_fail(place_of(group, "id"), loader->error,
                    "must be the modem's IMEI, which has %d digits, not %u", IMEI_DIGITS, modem->id.size);
}

static bool load_keys(struct loader *loader, const config_setting_t *group, struct modem_config *modem)
{
    int kind = MODEM_PLAIN, interface = MODEM_RS485;
    if (!cfg_check_keys(group,
                        KEYS("type", "id", "password", "password_file", "allow", "heartbeat",
                             "answer_greeting", "interface"),
                        loader->error) ||
        !cfg_require(group, "type", "\"irz\"", loader->error) ||
        !cfg_choice(group, "type", modem_kind_names, &kind, loader->error) ||
        !check_keys_of_type(loader, group, (enum modem_kind)kind) ||
        !cfg_choice(group, "interface", modem_interface_names, &interface, loader->error))
        return false;
    modem->kind = (uint8_t)kind;
    modem->interface = (uint8_t)interface;
    return load_bytes(loader, group, "id", modem->kind, &modem->id) && check_imei(loader, group, modem) &&
           load_bytes(loader, group, "password", modem->kind, &modem->password) &&
           load_bytes(loader, group, "heartbeat", modem->kind, &modem->heartbeat) &&
           cfg_bool(group, "answer_greeting", &modem->answers_greeting, loader->error) &&
           load_allow(loader, config_setting_get_member(group, "allow"), modem);
}

/* A listener is known by its TCP port's number, since 0.0.0.0 takes it on every address. */
bool claim_modem(struct loader *loader, const config_setting_t *group, const struct bus_config *bus)
{
    const struct modem_config *modem = bus->options.modem;
    char name[MODEM_SHOWN_SIZE + 32], id[MODEM_SHOWN_SIZE];
    const unsigned long number = strtoul(strrchr(bus->port, ':') + 1, NULL, 10);
    snprintf(name, sizeof name, "listen %lu", number);
    const struct claim *first = name_set_claim(&loader->ports, name, group);
    if (!first)
        name_set_find(&loader->ports, name)->bus = bus;
    else if (strcmp(first->bus->port, bus->port) != 0 || first->bus->options.modem->kind != modem->kind)
        return cfg_fail(place_of(group, "port"), loader->error,
                        "the bus on %s listens on this TCP port too, as %s for type %s; buses that share "
                        "one need the same `port` and `type`",
                        source_text(loader, first->place), first->bus->port,
                        modem_kind_names[first->bus->options.modem->kind]);
    modem_show_bytes(modem->kind, &modem->id, id);
    snprintf(name, sizeof name, "listen %lu %s", number, id);
    const struct claim *twin = name_set_claim(&loader->ports, name, group);
    if (twin && modem->kind == MODEM_PLAIN)
        return cfg_fail(place_of(group, "port"), loader->error,
                        "duplicate port: the bus on %s has it too; a plain modem names no id, so give "
                        "each its own port",
                        source_text(loader, twin->place));
    return !twin || cfg_fail(place_of(group, "modem"), loader->error,
                             "duplicate id \"%s\": the bus on %s has it too; list all of a modem's devices "
                             "in one bus",
                             id, source_text(loader, twin->place));
}

bool load_modem(struct loader *loader, struct bus_entry *entry)
{
    const config_setting_t *section = config_setting_get_member(entry->bus_group, "modem");
    if (entry->kind != LINE_LISTEN)
        return !section ||
               cfg_fail(section, loader->error,
                        "a modem dials in, so its bus needs a port such as listen://0.0.0.0:5020");
    struct modem_config *modem = arena_zeroed(loader->arena, 1, sizeof *modem);
    entry->bus->options.modem = modem;
    return cfg_require(entry->bus_group, "modem", "{ type = \"irz\"; id = \"860000000000017\"; }",
                       loader->error) &&
           load_keys(loader, section, modem);
}
