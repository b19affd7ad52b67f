/* Notes meters and devices for the statements that are made after they are gone. */
#include "heat2mqtt/store/meters.h"

#include "history/meter_rows.h"
#include "sqlite/schema.h"
#include "store_private.h"

#define BOUND(buffer) (const void *)(buffer).data, (buffer).size

static void write_model(struct database *database, int64_t meter, const struct meter_note *note)
{
    const int64_t hash = (int64_t)note->model_hash;
    if (database_integer(database, "SELECT model_hash = ? FROM meters WHERE id = ?", "ii", hash, meter))
        return;
    struct values model = {0};
    note->describe_model(note->model, &model);
    database_run(database, "UPDATE meters SET model_hash = ?, model_document = ? WHERE id = ?", "iii", hash,
                 document_share(database, &model), meter);
    values_free(&model);
}

static void write_note(struct database *database, int64_t meter, const struct meter_note *note)
{
    struct buffer setup = {0}, facts = {0};
    write_model(database, meter, note);
    document_pack(&setup, note->setup);
    if (note->facts)
        document_pack(&facts, note->facts);
    database_run(database, "UPDATE meters SET setup = ?2 WHERE id = ?1 AND setup IS NOT ?2", "ib", meter,
                 BOUND(setup));
    if (note->facts)
        database_run(database,
                     "UPDATE meters SET facts = ?2 WHERE id = ?1 AND facts IS NOT ?2 AND (?3 OR "
                     "nullif(facts, " LOST_DOCUMENT ") IS NULL)",
                     "ibi", meter, BOUND(facts), (int64_t)note->replaces_facts);
    buffer_free(&setup);
    buffer_free(&facts);
}

enum status store_note_meter(struct store *store, const char *device, const struct meter_identity *meter,
                             const struct meter_note *note, struct error *error)
{
    /* Lazy is enough: the meter's records are written after it. */
    struct database *database = store_begin(store, false);
    const int64_t id = meter_rows_enter(database, device, meter);
    if (note->describe_model)
        write_note(database, id, note);
    database_run(database,
                 "UPDATE stays SET installed = ?2 WHERE installed IS NOT ?2"
                 " AND id = (SELECT max(id) FROM stays WHERE device = ?1)",
                 "tu", device, note->installed);
    return store_end(store, error);
}

bool store_has_other_facts(struct store *store, const char *device, const struct values *facts)
{
    struct buffer packed = {0};
    struct database *database = store_lock(store);
    document_pack(&packed, facts);
    const bool differ = database_integer(database,
                                         "SELECT facts <> ? FROM stays JOIN meters ON meters.id = meter"
                                         " WHERE stays.device = ? ORDER BY stays.id DESC LIMIT 1",
                                         "bt", BOUND(packed), device);
    database_unlock(database, NULL);
    buffer_free(&packed);
    return differ;
}

static void note_device(struct database *database, const struct device_note *note)
{
    struct buffer head = {0};
    document_pack(&head, note->head);
    database_run(database,
                 "INSERT INTO heads VALUES (?1, ?2) ON CONFLICT DO UPDATE SET head = ?2 WHERE head IS NOT ?2",
                 "tb", note->device, BOUND(head));
    buffer_free(&head);
    sqlite3_stmt *rows = database_query(database, "SELECT id FROM meters WHERE device = ? AND setup IS NULL",
                                        "t", note->device);
    while (database_row(database, rows))
        write_note(database, sqlite3_column_int64(rows, 0), &note->meter);
}

enum status store_note_devices(struct store *store, bool (*next)(void *context, struct device_note *note),
                               void *context, struct error *error)
{
    struct database *database = store_begin(store, false);
    for (struct device_note note; !database->failure && next(context, &note);)
        note_device(database, &note);
    return store_end(store, error);
}
