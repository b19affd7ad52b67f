/* A BARS-02, which takes commands until #S$ and again after ~~~^^^~~~. */
#include "modem.h"

#include <stdio.h>
#include <string.h>

#define ESCAPE "~~~^^^~~~"

/* Its name goes out in CP1251, where the Russian letters lie from C0 on. */
static void connected(Modem *modem)
{
    uint8_t name[MODEM_TEXT_SIZE];
    size_t length = 0;
    for (const uint8_t *at = (const uint8_t *)modem->id; *at; at++) {
        bool is_russian = (*at == 0xD0 || *at == 0xD1) && at[1];
        name[length++] = is_russian ? (uint8_t)(((at[0] & 0x1F) << 6 | (at[1] & 0x3F)) - 0x410 + 0xC0) : *at;
        at += is_russian;
    }
    modem_greet(modem, name, length);
}

static void obey(Modem *modem, const char *command)
{
    if (strcmp(command, "#S$") == 0) {
        modem->is_transparent = true;
    } else if (strncmp(command, "#W;", 3) == 0) {
        snprintf(modem->port_settings, sizeof modem->port_settings, "%s", command);
        modem_say(modem, "#Y$", 3);
    }
}

static bool hear(Modem *modem, uint8_t byte)
{
    bool was_transparent = modem->is_transparent;
    if (modem->heard_length == sizeof modem->heard - 1)
        memmove(modem->heard, modem->heard + 1, --modem->heard_length);
    modem->heard[modem->heard_length++] = (char)byte;
    modem->heard[modem->heard_length] = '\0';
    const char *command = memrchr(modem->heard, '#', modem->heard_length);
    if (memmem(modem->heard, modem->heard_length, ESCAPE, strlen(ESCAPE))) {
        char answer[16];
        snprintf(answer, sizeof answer, was_transparent ? "#Y$" : "#Y;%d$", (int)modem->signal);
        modem_say(modem, answer, strlen(answer));
        modem->escapes++;
        modem->is_transparent = false;
        modem->heard_length = modem->line->request.length = 0;
        return false;
    }
    if (!was_transparent && byte == '$' && command) {
        obey(modem, command);
        modem->heard_length = 0;
    }
    return was_transparent;
}

const ModemType bars_modem = {"bars", "100001", NULL, connected, hear};
