/* Which modem a greeting names, whether it may come in, and handing its call to its line. */
#include "modem_server.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"
#include "heat2mqtt/util/text.h"

#include <ctype.h>
#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int compare(const struct modem_bytes *first, const uint8_t *bytes, size_t size)
{
    const int order = memcmp(first->bytes, bytes, first->size < size ? first->size : size);
    return order != 0 ? order : (int)first->size - (int)size;
}

/* The place of the first id that is not below these bytes. */
static size_t place_of(const struct listener *listener, const uint8_t *bytes, size_t size)
{
    size_t low = 0, high = listener->known_modem_count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (compare(&listener->known_modems[middle]->config.id, bytes, size) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static struct known_modem *find(const struct listener *listener, const uint8_t *bytes, size_t size)
{
    const size_t place = place_of(listener, bytes, size);
    struct known_modem *known_modem =
        place < listener->known_modem_count ? listener->known_modems[place] : NULL;
    return known_modem && compare(&known_modem->config.id, bytes, size) == 0 ? known_modem : NULL;
}

/* A line that has the descriptor sees its end, and closes it. */
static void hang_up(struct known_modem *known_modem)
{
    if (known_modem->fd >= 0 && known_modem->is_taken)
        shutdown(known_modem->fd, SHUT_RDWR);
    else if (known_modem->fd >= 0)
        close(known_modem->fd);
    known_modem->fd = -1;
    known_modem->is_taken = false;
}

struct known_modem *directory_add(struct listener *listener, const struct modem_config *config)
{
    struct known_modem *known_modem = find(listener, config->id.bytes, config->id.size);
    if (!known_modem) {
        const size_t place = place_of(listener, config->id.bytes, config->id.size);
        const size_t size = sizeof(struct known_modem *);
        known_modem = memory_zeroed(1, sizeof *known_modem);
        *known_modem = (struct known_modem){.listener = listener, .fd = -1, .status.signal = MODEM_NO_SIGNAL};
        listener->known_modems = memory_resize(listener->known_modems, listener->known_modem_count + 1, size);
        memmove(listener->known_modems + place + 1, listener->known_modems + place,
                (listener->known_modem_count++ - place) * size);
        listener->known_modems[place] = known_modem;
    }
    /* A call that was let in by other rules must be made again. */
    if (memcmp(&known_modem->config, config, sizeof *config) != 0)
        hang_up(known_modem);
    known_modem->config = *config;
    return known_modem;
}

void directory_remove(struct known_modem *known_modem)
{
    struct listener *listener = known_modem->listener;
    const size_t place = place_of(listener, known_modem->config.id.bytes, known_modem->config.id.size);
    memmove(listener->known_modems + place, listener->known_modems + place + 1,
            (--listener->known_modem_count - place) * sizeof(struct known_modem *));
    hang_up(known_modem);
    free(known_modem);
}

/* Whether more bytes could make these another modem's id. */
static bool begins_longer_id(const struct listener *listener, const struct modem_bytes *id)
{
    const size_t place =
        place_of(listener, id->bytes, id->size) + (find(listener, id->bytes, id->size) != NULL);
    if (place == listener->known_modem_count)
        return false;
    const struct modem_bytes *next = &listener->known_modems[place]->config.id;
    return next->size > id->size && memcmp(next->bytes, id->bytes, id->size) == 0;
}

static bool stands_at(const struct modem_bytes *greeting, size_t offset, const struct modem_bytes *bytes)
{
    return bytes->size > 0 && offset + bytes->size <= greeting->size &&
           memcmp(greeting->bytes + offset, bytes->bytes, bytes->size) == 0;
}

/* What the modem is known to send is no part of a longer id, even if it begins with a digit. It may send its
 * id on connecting, and at once again before a packet. */
static bool ends_id(const struct modem_config *config, const struct modem_bytes *greeting)
{
    const struct modem_type *type = modem_type_of(config->kind);
    const size_t size = config->id.size;
    return !type->continues_id(greeting->bytes[size - 1], greeting->bytes[size]) ||
           (type->repeats_id && stands_at(greeting, size, &config->id)) ||
           stands_at(greeting, size, &config->password) || stands_at(greeting, size, &config->heartbeat);
}

static struct known_modem *find_named(const struct listener *listener, const struct modem_bytes *id)
{
    const struct modem_type *type = modem_type_of(listener->kind);
    struct known_modem *known_modem = find(listener, id->bytes, id->size);
    for (size_t size = id->size; !known_modem && type->continues_id && size-- > 1;) {
        known_modem = find(listener, id->bytes, size);
        if (known_modem && !ends_id(&known_modem->config, id))
            known_modem = NULL;
    }
    return known_modem;
}

static bool is_allowed(const struct modem_config *config, const struct network *source)
{
    for (size_t i = 0; i < config->allow_count; i++) {
        if (network_holds(&config->allow[i], source))
            return true;
    }
    return config->allow_count == 0;
}

static bool begins_with(const uint8_t *at, const uint8_t *end, const struct modem_bytes *bytes)
{
    return bytes->size > 0 && bytes->size <= end - at && memcmp(at, bytes->bytes, bytes->size) == 0;
}

/* As a word of its own, so that 912345 does not pass for 1234. An id or a heartbeat may touch it. */
static bool holds_password(const struct modem_config *config, const struct caller *caller)
{
    const size_t size = config->password.size;
    const uint8_t *end = caller->bytes + caller->size;
    for (const uint8_t *at = caller->bytes + config->id.size; at < end; at++) {
        if (!begins_with(at, end, &config->password))
            continue;
        const uint8_t *next = at + size;
        const bool begins = !isalnum(at[-1]) || begins_with(at - config->id.size, end, &config->id);
        if (begins && (next == end || !isalnum(*next) || begins_with(next, end, &config->id) ||
                       begins_with(next, end, &config->heartbeat) ||
                       begins_with(next, end, &modem_type_of(config->kind)->heartbeat)))
            return true;
    }
    return false;
}

static bool has_password(const struct modem_config *config, const struct caller *caller,
                         const struct greeting *greeting)
{
    const struct modem_bytes *wanted = &config->password;
    if (wanted->size == 0)
        return true;
    if (modem_type_of(config->kind)->password_follows_id)
        return holds_password(config, caller);
    return CRYPTO_memcmp(&greeting->password, wanted, sizeof *wanted) == 0;
}

/* The first line or field of an id whose end is unknown: what follows may be a password. */
static struct modem_bytes likely_id(const struct modem_type *type, struct modem_bytes id)
{
    size_t size = 1;
    while (size < id.size && !stands_at(&id, size, &type->heartbeat))
        size++;
    if (size < id.size)
        id = modem_bytes_of(id.bytes, size);
    size = 0;
    while (size < id.size && id.bytes[size] >= ' ' &&
           !(type->password_follows_id && strchr(",;", id.bytes[size])))
        size++;
    const bool ends_as_text = size == id.size || (id.bytes[size] != 0 && strchr("\r\n,;", id.bytes[size]));
    const bool is_text = type->speaks_cp1251 || (ends_as_text && text_is_utf8((const char *)id.bytes, size));
    return type->continues_id && size > 0 && is_text ? modem_bytes_of(id.bytes, size) : id;
}

static void put_through(struct known_modem *known_modem, const struct caller *caller,
                        const struct greeting *greeting)
{
    const struct modem_type *type = modem_type_of(known_modem->config.kind);
    uint8_t welcome[ANSWER_MAX];
    const size_t size = type->welcome ? type->welcome(&known_modem->config, welcome) : 0;
    if (size > 0)
        send(caller->fd, welcome, size, MSG_NOSIGNAL);
    hang_up(known_modem);
    known_modem->fd = caller->fd;
    known_modem->is_secondary = greeting->is_secondary;
    known_modem->status.calls++;
    known_modem->status.signal = greeting->signal;
    char address[MODEM_ADDRESS_SIZE + 4];
    network_show(&caller->source, address);
    text_copy(known_modem->status.address, sizeof known_modem->status.address, address);
    if (known_modem->line)
        line_wake(known_modem->line);
}

static void pass_on_warning(struct known_modem *known_modem, const char *warning)
{
    char id[MODEM_SHOWN_SIZE];
    if (!warning || warning == known_modem->warned)
        return;
    known_modem->warned = warning;
    modem_show_bytes(known_modem->config.kind, &known_modem->config.id, id);
    log_warning("%s: modem %s: %s", known_modem->listener->port, id, warning);
}

static enum admission refuse(const struct caller *caller, struct modem_bytes id, const char *reason)
{
    strangers_note(caller, &id, reason);
    return ADMISSION_REFUSED;
}

/* Quick heartbeats may leave no silence at all, so a second of talk counts as a short one. */
static int64_t silence_of(const struct caller *caller)
{
    const int64_t now = clock_now_us();
    const int64_t silence_ms = (now - caller->heard_us) / US_PER_MS;
    const bool has_talked_long = caller->size > 0 && now - caller->first_heard_us > US_PER_SECOND;
    return has_talked_long && silence_ms < SHORT_SILENCE_MS ? SHORT_SILENCE_MS : silence_ms;
}

enum admission directory_admit(const struct caller *caller, bool is_final)
{
    const struct listener *listener = caller->listener;
    const struct modem_type *type = modem_type_of(listener->kind);
    const int64_t silence_ms = is_final ? LONG_SILENCE_MS : silence_of(caller);
    struct greeting greeting = {.signal = MODEM_NO_SIGNAL};
    const enum greeting_verdict verdict = type->parse(caller->bytes, caller->size, silence_ms, &greeting);
    if (verdict == GREETING_INCOMPLETE && !is_final)
        return ADMISSION_UNDECIDED;
    /* Its bytes are not shown: they may be another type's greeting, with its password. */
    if (verdict != GREETING_WHOLE)
        return caller->size > 0 ? refuse(caller, (struct modem_bytes){0}, "bad_greeting") : ADMISSION_REFUSED;

    const bool may_go_on = greeting.may_go_on && !is_final;
    const bool is_fresh = may_go_on && silence_ms < LONG_SILENCE_MS;
    struct known_modem *known_modem = find_named(listener, &greeting.id);
    if (type->continues_id && may_go_on && begins_longer_id(listener, &greeting.id) &&
        (is_fresh || !known_modem))
        return ADMISSION_UNDECIDED;
    if (!known_modem)
        return is_fresh ? ADMISSION_UNDECIDED : refuse(caller, likely_id(type, greeting.id), "unknown_id");
    if (!is_allowed(&known_modem->config, &caller->source))
        return refuse(caller, known_modem->config.id, "not_allowed");
    if (!has_password(&known_modem->config, caller, &greeting)) {
        const bool may_follow =
            type->password_follows_id ? is_fresh : may_go_on && greeting.password.size == 0;
        return may_follow ? ADMISSION_UNDECIDED : refuse(caller, known_modem->config.id, "wrong_password");
    }
    pass_on_warning(known_modem, greeting.warning);
    if (caller->has_hung_up || (greeting.is_secondary && known_modem->fd >= 0 && !known_modem->is_secondary))
        return ADMISSION_REFUSED;
    put_through(known_modem, caller, &greeting);
    return ADMISSION_GRANTED;
}
