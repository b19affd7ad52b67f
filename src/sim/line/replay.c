/* Answers from a gateway's trace: a request gets the bytes that followed the same request there. */
#include "../core.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ANY_BYTE 0x100
#define TRACED_MAX 4096 /* bytes in one trace line */
#define MAX_ENTRIES 1000000
#define SPACE " \t\r\n"

typedef struct {
    char *port;
    bool sent;
    uint16_t *bytes;
    size_t length;
} Entry;

struct Replay {
    Entry *entries;
    size_t count;
    size_t next; /* searches start here, so that repeated requests get their replies in order */
    bool modbus_tcp;
};

static size_t parse_bytes(char **rest, uint16_t *bytes)
{
    size_t length = 0;
    for (char *word; length < TRACED_MAX && (word = strtok_r(NULL, SPACE, rest));) {
        if (strcmp(word, "**") == 0)
            bytes[length++] = ANY_BYTE;
        else if (isxdigit((unsigned char)word[0]) && isxdigit((unsigned char)word[1]) && !word[2])
            bytes[length++] = (uint16_t)strtoul(word, NULL, 16);
        else
            return 0;
    }
    return length;
}

static void add_entry(Replay *replay, char *text)
{
    char *rest = NULL;
    char *mark = strstr(text, "TRACE "); /* a system log puts its own prefix first */
    if (!mark || !strtok_r(mark + strlen("TRACE "), SPACE, &rest))
        return;
    const char *port = strtok_r(NULL, SPACE, &rest);
    const char *direction = port ? strtok_r(NULL, SPACE, &rest) : NULL;
    if (!direction || (strcmp(direction, ">") != 0 && strcmp(direction, "<") != 0))
        return;
    uint16_t bytes[TRACED_MAX];
    size_t length = parse_bytes(&rest, bytes);
    if (!length)
        return;

    Entry entry = {allocate(strlen(port) + 1), direction[0] == '>', allocate(length * sizeof *bytes), length};
    memcpy(entry.port, port, strlen(port) + 1);
    memcpy(entry.bytes, bytes, length * sizeof *bytes);
    if (replay->modbus_tcp && entry.sent && length >= 2)
        entry.bytes[0] = entry.bytes[1] = ANY_BYTE; /* the transaction id */
    replay->entries = grow(replay->entries, replay->count, sizeof entry);
    replay->entries[replay->count++] = entry;
}

Replay *replay_load(const char *path, bool modbus_tcp)
{
    FILE *file = fopen(path, "r");
    if (!file) {
        fail("cannot read %s: %s", path, strerror(errno));
        return NULL;
    }
    Replay *replay = allocate(sizeof *replay);
    replay->modbus_tcp = modbus_tcp;
    char text[TRACED_MAX * 3 + 1024];
    while (replay->count < MAX_ENTRIES && fgets(text, sizeof text, file))
        add_entry(replay, text);
    fclose(file);
    if (!replay->count)
        fail("%s has no TRACE lines: make it with heat2mqtt's --trace, which writes to stderr", path);
    return replay;
}

void replay_free(Replay *replay)
{
    if (!replay)
        return;
    for (size_t i = 0; i < replay->count; i++) {
        free(replay->entries[i].port);
        free(replay->entries[i].bytes);
    }
    free(replay->entries);
    free(replay);
}

static bool begins_with(const Entry *entry, const Frame *heard)
{
    if (!entry->sent || entry->length < heard->length)
        return false;
    for (size_t i = 0; i < heard->length; i++)
        if (entry->bytes[i] != ANY_BYTE && entry->bytes[i] != heard->bytes[i])
            return false;
    return true;
}

static const Entry *find_request(const Replay *replay, const Frame *heard)
{
    for (size_t i = 0; i < replay->count; i++) {
        const Entry *entry = &replay->entries[(replay->next + i) % replay->count];
        if (begins_with(entry, heard))
            return entry;
    }
    return NULL;
}

static void answer(Line *line, const Entry *request)
{
    Replay *replay = line->replay;
    uint8_t reply[TRACED_MAX];
    size_t length = 0;
    replay->next = (size_t)(request - replay->entries) + 1;
    for (size_t i = replay->next; i < replay->count; i++) {
        const Entry *entry = &replay->entries[i];
        if (strcmp(entry->port, request->port) != 0)
            continue;
        if (entry->sent)
            break;
        for (size_t k = 0; k < entry->length && length < sizeof reply; k++)
            reply[length++] = (uint8_t)entry->bytes[k];
    }
    if (replay->modbus_tcp && length >= 2)
        memcpy(reply, line->request.bytes, 2);
    reply_send(line, NULL, reply, length);
}

void replay_receive(Line *line, uint8_t byte)
{
    Frame *heard = &line->request;
    if (heard->length == FRAME_MAX)
        heard->length = 0;
    heard->bytes[heard->length++] = byte;
    const Entry *request = NULL;
    while (heard->length && !(request = find_request(line->replay, heard)))
        memmove(heard->bytes, heard->bytes + 1, --heard->length);
    if (request && request->length == heard->length) {
        answer(line, request);
        heard->length = 0;
    }
}
