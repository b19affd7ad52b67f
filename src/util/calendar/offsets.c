/* Builds the list of a zone's offsets. */
#include "offsets.h"

#include "heat2mqtt/util/memory.h"

void offsets_add(struct offsets *offsets, int64_t utc, int64_t offset)
{
    utc = utc < 0 ? 0 : utc;
    while (offsets->count > 0 && offsets->changes[offsets->count - 1].utc >= utc)
        offsets->count--;
    /* The database also lists the days on which only a zone's abbreviation changed. */
    if (offsets->count > 0 && offsets->changes[offsets->count - 1].offset == offset)
        return;
    offsets->changes = memory_resize(offsets->changes, offsets->count + 1, sizeof *offsets->changes);
    offsets->changes[offsets->count++] = (struct offset_change){utc, offset};
}
