/* A modem in front of a line's meters: it dials, greets, sends heartbeats, and loses its calls. */
#include "modem.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define PIECE_GAP_NS (40 * NS_PER_MS)

static void be_transparent(Modem *modem)
{
    modem->is_transparent = true;
}

static const ModemType plain_modem = {"plain", "", NULL, be_transparent, NULL};

/* The copies of a line count on from the number that ends the id. */
static void number_id(char *id, int64_t copy)
{
    for (size_t at = strlen(id); at > 0 && copy > 0 && isdigit((unsigned char)id[at - 1]); at--) {
        copy += id[at - 1] - '0';
        id[at - 1] = (char)('0' + copy % 10);
        copy /= 10;
    }
    if (copy > 0)
        fail("with --copies, a modem's id must end in enough digits to count them");
}

static void take_option(Modem *modem, const char *key, const char *value)
{
    const struct {
        const char *key;
        char *text;
        int64_t *number;
        bool *flag;
    } options[] = {{"id", .text = modem->id},
                   {"password", .text = modem->password},
                   {"heartbeat", .text = modem->heartbeat},
                   {"signal", .number = &modem->signal},
                   {"greeting_pieces", .number = &modem->greeting_pieces},
                   {"heartbeat_ms", .number = &modem->heartbeat_ms},
                   {"redial_ms", .number = &modem->redial_ms},
                   {"call_requests", .number = &modem->call_requests},
                   {"call_ms", .number = &modem->call_ms},
                   {"channel", .number = &modem->channel},
                   {"heartbeat_in_replies", .flag = &modem->heartbeat_in_replies},
                   {"id_in_packets", .flag = &modem->id_in_packets},
                   {"loses_first", .flag = &modem->loses_first}};
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        if (strcmp(options[i].key, key) != 0)
            continue;
        if (options[i].flag)
            *options[i].flag = strcmp(value, "0") != 0;
        else if (options[i].text && snprintf(options[i].text, MODEM_TEXT_SIZE, "%s", value) > 64)
            fail("a modem's %s has 64 bytes at most", key);
        else if (options[i].number && !parse_integer(value, 0, 86400000, options[i].number))
            fail("a modem's %s is a whole number up to 86400000", key);
        return;
    }
    fail("a modem has no option \"%s\": --help lists them", key);
}

Modem *modem_new(Line *line, const char *description, int64_t copy)
{
    static const ModemType *const types[] = {&plain_modem, &text_modem, &irz_modem, &teleofis_modem,
                                             &bars_modem};
    char text[512];
    char *rest = text;
    snprintf(text, sizeof text, "%s", description ? description : "plain");
    const char *name = strsep(&rest, ",");
    Modem *modem = allocate(sizeof *modem);
    *modem = (Modem){.type = &plain_modem, .line = line, .signal = 21, .redial_ms = 1000, .channel = 1};
    modem->dial_ns = modem->heartbeat_ns = modem->greeting_ns = modem->hang_up_ns = NEVER;
    for (size_t i = 0; i < COUNT_OF(types); i++)
        if (strcmp(types[i]->name, name) == 0)
            modem->type = types[i];
    if (strcmp(modem->type->name, name) != 0)
        fail("there is no modem \"%s\": --help lists them", name);
    take_option(modem, "id", modem->type->default_id);
    take_option(modem, "heartbeat", modem->type->heartbeat ? modem->type->heartbeat : "");
    while (rest) {
        char *value = strsep(&rest, ",");
        const char *key = strsep(&value, "=");
        take_option(modem, key, value ? value : "1");
    }
    if (modem->type != &plain_modem)
        number_id(modem->id, copy);
    else
        line->settings.port = (uint16_t)(line->settings.port + copy);
    snprintf(line->port, sizeof line->port, "listen://%s:%u", line->settings.host, line->settings.port);
    return modem;
}

void modem_say(Modem *modem, const void *bytes, size_t length)
{
    if (modem->line->speaker)
        send(modem->line->speaker->fd, bytes, length, MSG_NOSIGNAL);
}

void modem_greet(Modem *modem, const void *bytes, size_t length)
{
    modem->greeting_length = length < sizeof modem->greeting ? length : sizeof modem->greeting;
    memcpy(modem->greeting, bytes, modem->greeting_length);
    modem->greeting_sent = 0;
    modem->line->due_ns = modem->greeting_ns = monotonic_ns();
}

static void send_greeting_piece(Modem *modem, int64_t now)
{
    size_t pieces = modem->greeting_pieces > 1 ? (size_t)modem->greeting_pieces : 1;
    size_t size = (modem->greeting_length + pieces - 1) / pieces;
    size_t left = modem->greeting_length - modem->greeting_sent;
    modem_say(modem, modem->greeting + modem->greeting_sent, left < size ? left : size);
    modem->greeting_sent += size;
    modem->greeting_ns = left > size ? now + PIECE_GAP_NS : NEVER;
}

static void send_packet(Modem *modem, const void *bytes, size_t length)
{
    if (modem->id_in_packets)
        modem_say(modem, modem->id, strlen(modem->id));
    modem_say(modem, bytes, length);
}

void modem_send(Modem *modem, const uint8_t *bytes, size_t length)
{
    size_t first = modem->heartbeat_in_replies ? length / 2 : 0;
    if (!modem->is_transparent)
        return;
    if (first > 0) {
        send_packet(modem, bytes, first);
        send_packet(modem, modem->heartbeat, strlen(modem->heartbeat));
    }
    send_packet(modem, bytes + first, length - first);
    modem->line->bytes_out += length;
}

void modem_receive(Modem *modem, uint8_t *bytes, size_t length)
{
    size_t passed = 0;
    for (size_t i = 0; i < length; i++)
        if (!modem->type->hear || modem->type->hear(modem, bytes[i]))
            bytes[passed++] = bytes[i];
    if (passed == 0 || !modem->is_transparent || (++modem->requests == 1 && modem->loses_first))
        return;
    /* The last request of a call is carried out, but its reply is lost. */
    bool is_last = modem->requests == modem->call_requests;
    modem->is_transparent = !is_last;
    wire_receive(modem->line, bytes, passed);
    if (is_last)
        line_hang_up(modem->line);
}

void modem_plan_call(Modem *modem, bool at_once)
{
    modem->heartbeat_ns = modem->greeting_ns = modem->hang_up_ns = NEVER;
    modem->line->due_ns = modem->dial_ns = monotonic_ns() + (at_once ? 0 : modem->redial_ms * NS_PER_MS);
}

/* On loopback a connection is made or refused at once. */
static void dial(Modem *modem, int64_t now)
{
    Line *line = modem->line;
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(line->settings.port)};
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0) {
        modem_plan_call(modem, false);
        return;
    }
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &(struct timeval){.tv_sec = 2}, sizeof(struct timeval));
    if (inet_pton(AF_INET, line->settings.host, &address.sin_addr) != 1 ||
        connect(fd, (struct sockaddr *)&address, sizeof address) != 0) {
        close(fd);
        modem_plan_call(modem, false);
        return;
    }
    line->connections++;
    line_take_connection(line, fd);
    modem->dial_ns = NEVER;
    modem->heartbeat_ns = modem->heartbeat_ms ? now + modem->heartbeat_ms * NS_PER_MS : NEVER;
    modem->hang_up_ns = modem->call_ms ? now + modem->call_ms * NS_PER_MS : NEVER;
    modem->requests = 0;
    modem->heard_length = 0;
    modem->is_transparent = false;
    if (modem->type->connected)
        modem->type->connected(modem);
}

int64_t modem_run(Modem *modem, int64_t now)
{
    if (modem->line->plug != PLUGGED)
        return NEVER;
    if (modem->hang_up_ns <= now)
        line_hang_up(modem->line);
    if (modem->dial_ns <= now)
        dial(modem, now);
    if (modem->greeting_ns <= now)
        send_greeting_piece(modem, now);
    if (modem->heartbeat_ns <= now) {
        if (modem->greeting_ns == NEVER)
            send_packet(modem, modem->heartbeat, strlen(modem->heartbeat));
        modem->heartbeat_ns = now + modem->heartbeat_ms * NS_PER_MS;
    }
    int64_t due_ns = modem->dial_ns < modem->greeting_ns ? modem->dial_ns : modem->greeting_ns;
    due_ns = due_ns < modem->hang_up_ns ? due_ns : modem->hang_up_ns;
    return due_ns < modem->heartbeat_ns ? due_ns : modem->heartbeat_ns;
}

void modem_announce(const Modem *modem, cJSON *entry)
{
    cJSON *group = cJSON_AddObjectToObject(entry, "modem");
    cJSON_AddStringToObject(group, "type", modem->type->name);
    if (*modem->id)
        cJSON_AddStringToObject(group, "id", modem->id);
}

void modem_report(const Modem *modem, cJSON *reply)
{
    cJSON_AddStringToObject(reply, "port_settings", modem->port_settings);
    cJSON_AddNumberToObject(reply, "escapes", (double)modem->escapes);
}
