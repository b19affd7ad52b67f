/* Packs the payload of a reading that waits for a broker. */
#include "packed_reading.h"

#include <string.h>

bool reading_pack(struct database *database, const char *payload, struct buffer *out)
{
    struct values values = {0};
    struct buffer again = {0};
    if (values_parse(&values, payload))
        values_json(&again, NULL, &values);
    const bool comes_back = again.data && strcmp(again.data, payload) == 0;
    if (comes_back)
        layouts_pack(database, out, &values);
    buffer_free(&again);
    values_free(&values);
    return comes_back;
}

bool reading_unpack(struct layouts *layouts, struct database *database, struct blob packed,
                    struct buffer *payload)
{
    struct values values = {0};
    const bool is_sound = layouts_unpack(layouts, database, &(struct unpacker){packed, false}, &values) != 0;
    if (is_sound)
        values_json(payload, NULL, &values);
    values_free(&values);
    return is_sound;
}
