/* Tells a device's very first start, to which alone `backfill_days` applies, from every later one. */
#include "sqlite/schema.h"
#include "store_private.h"

#include <inttypes.h>
#include <stdio.h>

#define REPLACES_ANOTHER "EXISTS (SELECT 1 FROM notes WHERE device = '' AND key = '" NOTE_FIRST_UNIT "')"

/* A device that is added later does have a first start. */
void first_start_settle(struct database *database, const char *const *devices, size_t count)
{
    if (!database_integer(database, "SELECT " REPLACES_ANOTHER, ""))
        return;
    for (size_t i = 0; i < count; i++)
        database_run(database, "INSERT OR IGNORE INTO notes VALUES (?, '" NOTE_FIRST_UNIT "', '')", "t",
                     devices[i]);
    database_run(database, "DELETE FROM notes WHERE device = '' AND key = '" NOTE_FIRST_UNIT "'", "");
}

enum status store_is_first_unit(struct store *store, const char *device, uint64_t unit, bool *is_first,
                                struct error *error)
{
    char text[24];
    snprintf(text, sizeof text, "%016" PRIx64, unit);
    /* Lazy is enough: the cursor that depends on the note is written after it. */
    struct database *database = store_begin(store, false);
    database_run(database,
                 "INSERT OR IGNORE INTO notes SELECT ?1, '" NOTE_FIRST_UNIT "', iif(" REPLACES_ANOTHER
                 " OR EXISTS (SELECT 1 FROM streams WHERE device = ?1 AND meter_print <> ?2), '', ?3)",
                 "tit", device, (int64_t)unit, text);
    *is_first = database_integer(
                    database, "SELECT text = ? FROM notes WHERE device = ? AND key = '" NOTE_FIRST_UNIT "'",
                    "tt", text, device) != 0;
    return store_end(store, error);
}
