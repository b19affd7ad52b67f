/* The types of modem, and how their ids are written. */
#include "type.h"

#include "heat2mqtt/util/text.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define HEX_PREFIX "hex:"
#define BEST_SIGNAL 31

const char *const modem_kind_names[] = {"plain", "text", "irz", "teleofis", "bars", NULL};
const char *const modem_interface_names[] = {"rs232", "rs232_powered", "rs485", "as_set", NULL};

const struct modem_type *modem_type_of(enum modem_kind kind)
{
    static const struct modem_type *const types[] = {[MODEM_PLAIN] = &plain_modem,
                                                     [MODEM_TEXT] = &text_modem,
                                                     [MODEM_IRZ] = &irz_modem,
                                                     [MODEM_TELEOFIS] = &teleofis_modem,
                                                     [MODEM_BARS] = &bars_modem};
    return types[kind];
}

struct modem_bytes modem_bytes_of(const uint8_t *bytes, size_t size)
{
    struct modem_bytes kept = {.size = (uint8_t)(size < MODEM_TEXT_MAX ? size : MODEM_TEXT_MAX)};
    memcpy(kept.bytes, bytes, kept.size);
    return kept;
}

int modem_find_signal(const uint8_t *bytes, size_t size, const char *label)
{
    const uint8_t *found = memmem(bytes, size, label, strlen(label));
    if (!found)
        return MODEM_NO_SIGNAL;
    const uint8_t *at = found + strlen(label), *end = bytes + size;
    at += at < end && *at == ' ';
    int signal = MODEM_NO_SIGNAL;
    for (; at < end && isdigit(*at) && signal <= BEST_SIGNAL; at++)
        signal = (signal < 0 ? 0 : 10 * signal) + (*at - '0');
    return signal <= BEST_SIGNAL ? signal : MODEM_NO_SIGNAL; /* 99 stands for "unknown" */
}

static bool parse_hex(const char *text, struct modem_bytes *out)
{
    while (*(text += strspn(text, " :-"))) {
        if (!isxdigit((uint8_t)text[0]) || !isxdigit((uint8_t)text[1]) || out->size == MODEM_TEXT_MAX)
            return false;
        out->bytes[out->size++] = (uint8_t)strtoul((const char[]){text[0], text[1], '\0'}, NULL, 16);
        text += 2;
    }
    return true;
}

enum status modem_parse_bytes(enum modem_kind kind, const char *text, struct modem_bytes *out,
                              struct error *error)
{
    *out = (struct modem_bytes){0};
    size_t size = strlen(text);
    bool fits = size <= MODEM_TEXT_MAX;
    if (strncmp(text, HEX_PREFIX, strlen(HEX_PREFIX)) == 0) {
        fits = parse_hex(text + strlen(HEX_PREFIX), out);
    } else if (modem_type_of(kind)->speaks_cp1251) {
        fits = text_to_cp1251(text, out->bytes, MODEM_TEXT_MAX, &size);
        out->size = (uint8_t)size;
    } else {
        *out = modem_bytes_of((const uint8_t *)text, size);
    }
    if (fits && out->size > 0)
        return STATUS_OK;
    return error_set(error, STATUS_INVALID,
                     "must be 1 to %d bytes, as %stext or in the form \"hex:D8 B0 4C\"", MODEM_TEXT_MAX,
                     modem_type_of(kind)->speaks_cp1251 ? "Latin or Russian " : "");
}

void modem_show_bytes(enum modem_kind kind, const struct modem_bytes *bytes, char out[MODEM_SHOWN_SIZE])
{
    if (modem_type_of(kind)->speaks_cp1251)
        text_from_cp1251(bytes->bytes, bytes->size, out);
    else
        snprintf(out, MODEM_SHOWN_SIZE, "%.*s", (int)bytes->size, (const char *)bytes->bytes);
    bool is_text = text_is_utf8(out, strlen(out));
    for (size_t i = 0; i < bytes->size; i++)
        is_text = is_text && !iscntrl(bytes->bytes[i]);
    /* What is shown must mean the same bytes when it is copied into the configuration. */
    struct modem_bytes again;
    struct error ignored;
    if (bytes->size == 0 || (is_text && modem_parse_bytes(kind, out, &again, &ignored) == STATUS_OK &&
                             again.size == bytes->size && memcmp(again.bytes, bytes->bytes, again.size) == 0))
        return;
    size_t length = (size_t)snprintf(out, MODEM_SHOWN_SIZE, HEX_PREFIX);
    for (size_t i = 0; i < bytes->size; i++)
        length += (size_t)snprintf(out + length, MODEM_SHOWN_SIZE - length, "%02X", bytes->bytes[i]);
}
