/* The spelling of a port. */
#include "transport.h"

#include "heat2mqtt/util/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define PORT_FORMS                                                                                           \
    "a path such as /dev/ttyUSB0, tcp://HOST:PORT, rfc2217://HOST:PORT, modbus-tcp://HOST[:PORT] or "        \
    "listen://ADDRESS:PORT"
#define HOST_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789.-_"

static const struct scheme {
    const char *prefix;
    enum line_kind kind;
    unsigned long default_port;
} schemes[] = {
    {"tcp://", LINE_RAW_TCP, 0},
    {"rfc2217://", LINE_RFC2217, 0},
    {"modbus-tcp://", LINE_MODBUS_TCP, 502},
    {"listen://", LINE_LISTEN, 0},
};

static enum status parse_endpoint(const char *port, const struct scheme *scheme, struct endpoint *endpoint,
                                  struct error *error)
{
    const char *host = port + strlen(scheme->prefix);
    const bool bracketed = *host == '[';
    host += bracketed;
    const size_t length = strspn(host, bracketed ? HOST_CHARACTERS ":%" : HOST_CHARACTERS);
    if (length == 0 || length >= sizeof endpoint->host || (bracketed && host[length] != ']'))
        return error_set(error, STATUS_INVALID, "\"%s\" names no host; write it as %s192.168.1.20:4001", port,
                         scheme->prefix);

    const char *rest = host + length + bracketed;
    unsigned long number = scheme->default_port;
    if (*rest == ':') {
        const size_t digits = strspn(++rest, "0123456789");
        number = digits > 0 ? strtoul(rest, NULL, 10) : 0;
        rest += digits;
    }
    if (number < 1 || number > UINT16_MAX || (*rest && strcmp(rest, "/") != 0))
        return error_set(error, STATUS_INVALID,
                         "\"%s\" must end in a TCP port from 1 to 65535, as in %s192.168.1.20:4001", port,
                         scheme->prefix);
    snprintf(endpoint->host, sizeof endpoint->host, "%.*s", (int)length, host);
    snprintf(endpoint->service, sizeof endpoint->service, "%lu", number);
    struct network address;
    if (scheme->kind == LINE_LISTEN && network_parse(endpoint->host, &address, error) != STATUS_OK)
        return error_set(error, STATUS_INVALID,
                         "\"%s\" must name an IP address of this machine; listen://0.0.0.0:%lu takes all",
                         port, number);
    return STATUS_OK;
}

enum status port_parse(const char *port, enum line_kind *kind, struct endpoint *endpoint, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(schemes); i++) {
        if (strncasecmp(port, schemes[i].prefix, strlen(schemes[i].prefix)) == 0) {
            *kind = schemes[i].kind;
            return parse_endpoint(port, &schemes[i], endpoint, error);
        }
    }
    *kind = LINE_SERIAL;
    const bool is_bare_host = !strchr(port, '/') && strchr(port, ':');
    const bool is_windows_name = strncasecmp(port, "COM", 3) == 0 && port[3] >= '0' && port[3] <= '9';
    if (!*port || strstr(port, "://") || is_bare_host || is_windows_name)
        return error_set(error, STATUS_INVALID, "\"%s\" is not a port; write " PORT_FORMS, port);
    return STATUS_OK;
}

enum status line_parse_port(const char *port, enum line_kind *kind, struct error *error)
{
    struct endpoint endpoint;
    return port_parse(port, kind, &endpoint, error);
}
