/* Checks a broker's URL and gives it the form that Paho takes. */
#include "broker_url.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define MQTT_TLS_PORT 8883
#define MAX_HOST_LENGTH 253

struct scheme {
    const char *typed, *paho;
    uint16_t port;
    bool secure, has_path;
};

static const struct scheme schemes[] = {
    {"tcp", "tcp", 1883, false, false},
    {"mqtt", "tcp", 1883, false, false},
    {"ssl", "ssl", MQTT_TLS_PORT, true, false},
    {"mqtts", "ssl", MQTT_TLS_PORT, true, false},
    {"tls", "ssl", MQTT_TLS_PORT, true, false},
    {"ws", "ws", 80, false, true},
    {"wss", "wss", 443, true, true},
};

static const struct scheme *find_scheme(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(schemes); i++)
        if (strcasecmp(name, schemes[i].typed) == 0)
            return &schemes[i];
    return NULL;
}

static const char *percent_decode(char *text)
{
    char *out = text;
    for (const char *in = text; *in; in++) {
        const bool escaped = in[0] == '%' && isxdigit((unsigned char)in[1]) && isxdigit((unsigned char)in[2]);
        const long code = escaped ? strtol((char[]){in[1], in[2], '\0'}, NULL, 16) : 0;
        if (code == 0) {
            *out++ = *in;
        } else {
            *out++ = (char)code;
            in += 2;
        }
    }
    *out = '\0';
    return *text ? text : NULL;
}

/* The last @ ends them, so that no part of a password is ever taken for the host. */
static char *take_credentials(char *text, struct broker_url *url)
{
    char *at = strrchr(text, '@');
    if (!at)
        return text;
    *at = '\0';
    char *colon = strchr(text, ':');
    if (colon) {
        *colon = '\0';
        url->password = percent_decode(colon + 1);
    }
    url->user = percent_decode(text);
    return at + 1;
}

/* 0 when there is no well-formed host. */
static size_t host_length(char *text)
{
    if (*text != '[') {
        size_t length = 0;
        for (; isalnum((unsigned char)text[length]) || (text[length] && strchr(".-_", text[length]));
             length++)
            text[length] = (char)tolower((unsigned char)text[length]);
        return length <= MAX_HOST_LENGTH ? length : 0;
    }
    char *end = strchr(text, ']');
    if (!end)
        return 0;
    struct in6_addr address;
    *end = '\0';
    const bool valid = inet_pton(AF_INET6, text + 1, &address) == 1;
    *end = ']';
    return valid ? (size_t)(end - text) + 1 : 0;
}

static char *trimmed(char *text)
{
    for (size_t length = strlen(text); length > 0 && text[length - 1] == ' '; length--)
        text[length - 1] = '\0';
    return text + strspn(text, " ");
}

const char *broker_url_parse(const char *text, bool wants_tls, struct arena *arena, struct broker_url *url)
{
    *url = (struct broker_url){0};
    char *rest = trimmed(arena_string(arena, text));
    const struct scheme *scheme = NULL;
    char *separator = strstr(rest, "://");
    if (separator) {
        *separator = '\0';
        scheme = find_scheme(rest);
        if (!scheme)
            return "unknown scheme; start it with tcp://, mqtt://, ssl://, mqtts://, ws:// or wss://";
        rest = separator + 3;
    }
    rest = take_credentials(rest, url);
    const size_t length = host_length(rest);
    if (length == 0)
        return "the host is missing or misspelled; write it as tcp://192.168.1.5:1883, or tcp://[::1]:1883";
    url->host = arena_format(arena, "%.*s", (int)length, rest);
    rest += length;
    if (*rest == ':') {
        const unsigned long port = isdigit((unsigned char)rest[1]) ? strtoul(rest + 1, &rest, 10) : 0;
        if (port == 0 || port > UINT16_MAX)
            return "the port must be from 1 to 65535, as in tcp://192.168.1.5:1883";
        url->port = (uint16_t)port;
    }
    if (!scheme)
        scheme = find_scheme(wants_tls || url->port == MQTT_TLS_PORT ? "ssl" : "tcp");
    if (!scheme->has_path && strcmp(rest, "/") == 0)
        rest++;
    if (*rest && (!scheme->has_path || *rest != '/' || strpbrk(rest, " \t\r\n")))
        return "something follows the host and port; only ws:// and wss:// take a path, and topics start "
               "with `prefix`";
    url->port = url->port ? url->port : scheme->port;
    url->secure = scheme->secure;
    url->text = arena_format(arena, "%s://%s:%u%s", scheme->paho, url->host, url->port, rest);
    return NULL;
}
