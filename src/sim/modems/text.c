/* A converter such as USR-IOT's, which sends its id on connecting. */
#include "modem.h"

#include <stdio.h>

static void connected(Modem *modem)
{
    char greeting[2 * MODEM_TEXT_SIZE];
    int length = snprintf(greeting, sizeof greeting, "%s%s%s", modem->id, *modem->password ? "," : "",
                          modem->password);
    modem_greet(modem, greeting, (size_t)length);
    modem->is_transparent = true;
}

const ModemType text_modem = {"text", "modem-0001", "www.usr.cn", connected, NULL};
