/* An iRZ ATM21, which greets and wants no answer. */
#include "modem.h"

#include <stdio.h>

static void connected(Modem *modem)
{
    char greeting[sizeof modem->greeting];
    int length =
        snprintf(greeting, sizeof greeting,
                 "AT$IMEI=%s,PSW=%s,TYP=ATM,DEV=ATM21,VER=02,REV=04,BLD=1,HDW=1,SIM=1,CSQ=%d,ATP=1,INT=485,",
                 modem->id, *modem->password ? modem->password : "5492", (int)modem->signal);
    modem_greet(modem, greeting, (size_t)length);
    modem->is_transparent = true;
}

const ModemType irz_modem = {"irz", "860000000000017", "\xB5\xBC\xBD\xBE\xBF", connected, NULL};
