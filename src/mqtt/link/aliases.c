/* Gives aliases to the first topics that ask. */
#include "aliases.h"

#include "heat2mqtt/util/memory.h"

#include <stdlib.h>
#include <string.h>

uint16_t aliases_find(struct aliases *aliases, const char *topic, uint32_t allowed, bool *known)
{
    for (uint16_t alias = 1; alias <= aliases->count; alias++) {
        *known = strcmp(aliases->topics[alias - 1], topic) == 0;
        if (*known)
            return alias;
    }
    *known = false;
    if (aliases->count >= allowed || aliases->count == ALIASES_MAX)
        return 0;
    aliases->topics[aliases->count++] = memory_string(topic);
    return aliases->count;
}

void aliases_free(struct aliases *aliases)
{
    while (aliases->count > 0)
        free(aliases->topics[--aliases->count]);
}
