/* Prints and compares addresses by their forms. */
#include "heat2mqtt/protocol/address.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

bool address_is_plain(struct address address)
{
    return !address.form || !address.form->print;
}

struct address_text address_text(struct address address)
{
    struct address_text out = {""};
    if (address_is_plain(address))
        snprintf(out.text, sizeof out.text, "%" PRIu64, address.number);
    else
        address.form->print(address.number, out.text);
    return out;
}

const char *address_key(struct address address)
{
    return address.form ? address.form->key : "address";
}

bool address_equal(struct address first, struct address second)
{
    return first.number == second.number && strcmp(address_key(first), address_key(second)) == 0;
}

bool address_clashes(struct address first, struct address second)
{
    return first.form && first.form == second.form && first.form->overlap
               ? first.form->overlap(first.number, second.number)
               : address_equal(first, second);
}
