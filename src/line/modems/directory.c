/* Which modem a greeting names, whether it may come in, and handing its call to its line. */
#include "modem_server.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"
#include "heat2mqtt/util/text.h"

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
    size_t low = 0, high = listener->extension_count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (compare(&listener->extensions[middle]->config.id, bytes, size) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static struct extension *find(const struct listener *listener, const uint8_t *bytes, size_t size)
{
    const size_t place = place_of(listener, bytes, size);
    struct extension *extension = place < listener->extension_count ? listener->extensions[place] : NULL;
    return extension && compare(&extension->config.id, bytes, size) == 0 ? extension : NULL;
}

/* A line that has the descriptor sees its end, and closes it. */
static void hang_up(struct extension *extension)
{
    if (extension->fd >= 0 && extension->is_taken)
        shutdown(extension->fd, SHUT_RDWR);
    else if (extension->fd >= 0)
        close(extension->fd);
    extension->fd = -1;
    extension->is_taken = false;
}

struct extension *directory_add(struct listener *listener, const struct modem_config *config)
{
    struct extension *extension = find(listener, config->id.bytes, config->id.size);
    if (!extension) {
        const size_t place = place_of(listener, config->id.bytes, config->id.size);
        const size_t size = sizeof(struct extension *);
        extension = memory_zeroed(1, sizeof *extension);
        *extension = (struct extension){.listener = listener, .fd = -1, .status.signal = MODEM_NO_SIGNAL};
        listener->extensions = memory_resize(listener->extensions, listener->extension_count + 1, size);
        memmove(listener->extensions + place + 1, listener->extensions + place,
                (listener->extension_count++ - place) * size);
        listener->extensions[place] = extension;
    }
    /* A call that was let in by other rules must be made again. */
    if (memcmp(&extension->config, config, sizeof *config) != 0)
        hang_up(extension);
    extension->config = *config;
    return extension;
}

void directory_remove(struct extension *extension)
{
    struct listener *listener = extension->listener;
    const size_t place = place_of(listener, extension->config.id.bytes, extension->config.id.size);
    memmove(listener->extensions + place, listener->extensions + place + 1,
            (--listener->extension_count - place) * sizeof(struct extension *));
    hang_up(extension);
    free(extension);
}

/* Whether more bytes could make these another modem's id. */
static bool begins_longer_id(const struct listener *listener, const struct modem_bytes *id)
{
    const size_t place =
        place_of(listener, id->bytes, id->size) + (find(listener, id->bytes, id->size) != NULL);
    if (place == listener->extension_count)
        return false;
    const struct modem_bytes *next = &listener->extensions[place]->config.id;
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

static struct extension *find_named(const struct listener *listener, const struct modem_bytes *id)
{
    const struct modem_type *type = modem_type_of(listener->kind);
    struct extension *extension = find(listener, id->bytes, id->size);
    for (size_t size = id->size; !extension && type->continues_id && size-- > 1;) {
        extension = find(listener, id->bytes, size);
        if (extension && !ends_id(&extension->config, id))
            extension = NULL;
    }
    return extension;
}

static bool is_allowed(const struct modem_config *config, const struct network *source)
{
    for (size_t i = 0; i < config->allow_count; i++) {
        if (network_holds(&config->allow[i], source))
            return true;
    }
    return config->allow_count == 0;
}

static bool has_password(const struct modem_config *config, const struct caller *caller,
                         const struct greeting *greeting)
{
    const struct modem_bytes *wanted = &config->password;
    if (wanted->size == 0)
        return true;
    if (modem_type_of(config->kind)->password_follows_id)
        return memmem(caller->bytes + config->id.size, caller->size - config->id.size, wanted->bytes,
                      wanted->size) != NULL;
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
    bool is_text = type->speaks_cp1251 || text_is_utf8((const char *)id.bytes, size);
    is_text = is_text && (size == id.size || type->speaks_cp1251 || memchr("\r\n,;", id.bytes[size], 4));
    return type->continues_id && size > 0 && is_text ? modem_bytes_of(id.bytes, size) : id;
}

static void put_through(struct extension *extension, const struct caller *caller,
                        const struct greeting *greeting)
{
    const struct modem_type *type = modem_type_of(extension->config.kind);
    uint8_t welcome[ANSWER_MAX];
    const size_t size = type->welcome ? type->welcome(&extension->config, welcome) : 0;
    if (size > 0)
        send(caller->fd, welcome, size, MSG_NOSIGNAL);
    hang_up(extension);
    extension->fd = caller->fd;
    extension->is_secondary = greeting->is_secondary;
    extension->status.calls++;
    extension->status.signal = greeting->signal;
    char address[MODEM_ADDRESS_SIZE + 4];
    network_show(&caller->source, address);
    text_copy(extension->status.address, sizeof extension->status.address, address);
    if (extension->line)
        line_wake(extension->line);
}

static void pass_on_warning(struct extension *extension, const char *warning)
{
    char id[MODEM_SHOWN_SIZE];
    if (!warning || warning == extension->warned)
        return;
    extension->warned = warning;
    modem_show_bytes(extension->config.kind, &extension->config.id, id);
    log_warning("%s: modem %s: %s", extension->listener->port, id, warning);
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
    struct extension *extension = find_named(listener, &greeting.id);
    if (type->continues_id && may_go_on && begins_longer_id(listener, &greeting.id) &&
        (is_fresh || !extension))
        return ADMISSION_UNDECIDED;
    if (!extension)
        return is_fresh ? ADMISSION_UNDECIDED : refuse(caller, likely_id(type, greeting.id), "unknown_id");
    if (!is_allowed(&extension->config, &caller->source))
        return refuse(caller, extension->config.id, "not_allowed");
    if (!has_password(&extension->config, caller, &greeting)) {
        const bool may_follow =
            type->password_follows_id ? is_fresh : may_go_on && greeting.password.size == 0;
        return may_follow ? ADMISSION_UNDECIDED : refuse(caller, extension->config.id, "wrong_password");
    }
    pass_on_warning(extension, greeting.warning);
    if (caller->has_hung_up || (greeting.is_secondary && extension->fd >= 0 && !extension->is_secondary))
        return ADMISSION_REFUSED;
    put_through(extension, caller, &greeting);
    return ADMISSION_GRANTED;
}
