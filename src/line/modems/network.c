/* Callers' addresses, and the networks that `allow` names. */
#include "modem_server.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define IPV4_AT 12
#define ALL_BITS 128U

static const uint8_t ipv4_prefix[IPV4_AT] = {[10] = 0xFF, [11] = 0xFF};

static bool is_ipv4(const struct network *network)
{
    return memcmp(network->address, ipv4_prefix, IPV4_AT) == 0 && network->bits >= 8 * IPV4_AT;
}

enum status network_parse(const char *text, struct network *network, struct error *error)
{
    char host[MODEM_ADDRESS_SIZE];
    const size_t length = strcspn(text, "/");
    snprintf(host, sizeof host, "%.*s", (int)length, text);
    memcpy(network->address, ipv4_prefix, IPV4_AT);
    const bool is_short = inet_pton(AF_INET, host, network->address + IPV4_AT) == 1;
    const unsigned long most = is_short ? ALL_BITS - 8 * IPV4_AT : ALL_BITS;
    const char *digits = text + length + (text[length] == '/');
    const unsigned long bits = text[length] ? strtoul(digits, NULL, 10) : most;
    if (length >= sizeof host || (!is_short && inet_pton(AF_INET6, host, network->address) != 1) ||
        bits > most || digits[strspn(digits, "0123456789")] || (text[length] && !*digits))
        return error_set(error, STATUS_INVALID,
                         "\"%.60s\" is no address or network; write it as \"10.8.0.0/16\" or \"10.8.0.17\"",
                         text);
    network->bits = (uint8_t)(ALL_BITS - most + bits);
    return STATUS_OK;
}

void network_show(const struct network *network, char out[MODEM_ADDRESS_SIZE + 4])
{
    const bool is_short = is_ipv4(network);
    inet_ntop(is_short ? AF_INET : AF_INET6, network->address + (is_short ? IPV4_AT : 0), out,
              MODEM_ADDRESS_SIZE);
    if (network->bits < ALL_BITS)
        snprintf(out + strlen(out), 5, "/%d", network->bits - (is_short ? 8 * IPV4_AT : 0));
}

struct network network_of(const struct sockaddr_storage *source)
{
    struct network host = {.bits = ALL_BITS};
    if (source->ss_family == AF_INET6) {
        memcpy(host.address, &((const struct sockaddr_in6 *)source)->sin6_addr, sizeof host.address);
    } else {
        memcpy(host.address, ipv4_prefix, IPV4_AT);
        memcpy(host.address + IPV4_AT, &((const struct sockaddr_in *)source)->sin_addr, 4);
    }
    return host;
}

bool network_holds(const struct network *network, const struct network *host)
{
    const size_t whole = network->bits / 8U;
    const unsigned rest = network->bits % 8U;
    return memcmp(network->address, host->address, whole) == 0 &&
           (rest == 0 || (network->address[whole] ^ host->address[whole]) >> (8 - rest) == 0);
}
