/* Reads the history beside the gateway, and adds issued statements to it. */
#include "heat2mqtt/store/records.h"

#include "history/record_pages.h"
#include "rebuild/earlier_formats.h"
#include "sqlite/database_file.h"
#include "sqlite/schema.h"

#include "heat2mqtt/util/calendar.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* One who looks for a record mostly finds it among so many. */
#define FIRST_HEADS 4
/* A sweep lets go only so often, which is about every hundredth of a second. */
#define SWEEP_STRIDE 64

struct held_records {
    struct database *file;
    struct database *database; /* the file, or for an earlier format one device of it converted in memory */
    char *converted_device;
    struct layouts layouts;
    struct kept_pages pages; /* of the snapshot that is held */
    bool is_sweeping;
    unsigned swept; /* calls to let go */
    struct error failure;
};

void held_records_fail(struct held_records *records, const struct error *error)
{
    if (records->failure.status == STATUS_OK)
        records->failure = *error;
}

enum status held_records_check(struct held_records *records, struct error *error)
{
    const enum status status = records->failure.status;
    if (status != STATUS_OK)
        *error = records->failure;
    records->failure.status = STATUS_OK;
    return status;
}

static bool holds_snapshot(const struct held_records *records)
{
    return records->file->connection && !sqlite3_get_autocommit(records->file->connection);
}

/* Neither can fail in a way that the next read would not tell. */
static void set_held(struct held_records *records, bool is_held)
{
    struct database *file = records->file;
    if (records->database != file || !file->connection || holds_snapshot(records) == is_held)
        return;
    kept_pages_clear(&records->pages);
    database_lock(file);
    database_run(file, is_held ? "BEGIN" : "ROLLBACK", "");
    database_unlock(file, NULL);
}

void held_records_hold(struct held_records *records)
{
    set_held(records, true);
}

void held_records_let_go(struct held_records *records)
{
    if (!records->is_sweeping || ++records->swept % SWEEP_STRIDE == 0)
        set_held(records, false);
}

void held_records_sweep(struct held_records *records, bool is_sweeping)
{
    records->is_sweeping = is_sweeping;
    set_held(records, false);
}

/* It is only a request to the gateway, so where the disk takes no writes nothing is lost with it. `row` is
 * NULL when the file itself is damaged, which is noted as record 0. */
static void report_damage(struct held_records *records, const struct record_row *row)
{
    struct database *database = records->database;
    struct record_row by_id;
    struct decoded_record decoded = {0};
    set_held(records, false);
    database_lock(database);
    /* `row` is a copy, and the gateway may have mended or dropped the record since. Only one that is sound
     * and unchanged, but has another place, was reached through a damaged index. */
    bool needs_note = !row || (record_row_find(database, row->id, &by_id) && by_id.checksum == row->checksum);
    if (row && needs_note && record_row_unpack(&by_id, &records->layouts, database, &decoded)) {
        needs_note = by_id.stream != row->stream || by_id.utc != row->utc;
        row = NULL;
    }
    values_free(&decoded.values);
    const bool is_known =
        database_integer(database, "SELECT 1 FROM damaged WHERE record = ?", "i", row ? row->id : 0);
    if (database_unlock(database, NULL) != STATUS_OK || !needs_note || is_known)
        return;
    database_begin_lazy(database);
    if (row)
        record_note_damage(database, row, NULL);
    else
        database_run(database, "INSERT INTO damaged (record, destination) VALUES (0, '')", "");
    database_commit(database, NULL);
}

static bool finish(struct held_records *records)
{
    struct error error;
    const bool is_damage = database_is_damage(records->database->failure);
    if (database_unlock(records->database, &error) == STATUS_OK)
        return true;
    if (is_damage) {
        report_damage(records, NULL);
        error_set(&error, STATUS_FAILED, "%s; a running gateway mends that within minutes", error.text);
    }
    error_prefix(&error, "the store cannot be read: ");
    held_records_fail(records, &error);
    return false;
}

/* `device` is NULL for the meters, which come first. Its stays come next, and then each `archive` that is
 * asked for: a statement of days would spend nearly all its time on converting hours. */
static void convert(struct held_records *records, const char *device, const char *archive)
{
    struct copying copying = {
        .from = records->file->connection, .to = records->database, .format = records->file->format};
    database_begin(records->database);
    if (archive)
        earlier_copy_archive(&copying, device, archive);
    else if (device)
        earlier_turn_to(&copying, device);
    else
        earlier_copy_meters(&copying);
    database_try_commit(records->database);
    if (copying.has_losses)
        database_fail(records->database, SQLITE_IOERR,
                      "a part of it is damaged; start the gateway to mend it");
    free(records->converted_device);
    records->converted_device = finish(records) && device ? memory_string(device) : NULL;
}

/* Takes the lock, for `finish` to release. `device` may be NULL. */
static struct database *begin(struct held_records *records, const char *device)
{
    const bool is_at_hand = records->database == records->file || !device ||
                            (records->converted_device && strcmp(records->converted_device, device) == 0);
    if (!is_at_hand)
        convert(records, device, NULL);
    database_lock(records->database);
    if (records->failure.status != STATUS_OK)
        database_fail(records->database, SQLITE_ABORT, "");
    return records->database;
}

static struct database *begin_archive(struct held_records *records, const struct held_range *range)
{
    if (records->database != records->file) {
        begin(records, range->device);
        if (finish(records))
            convert(records, range->device, range->archive);
    }
    return begin(records, NULL);
}

struct held_records *held_records_open(const char *state_dir, struct error *error)
{
    struct database *file = database_open_beside(state_dir, false, error);
    if (!file)
        return NULL;
    struct held_records *records = memory_zeroed(1, sizeof *records);
    records->file = file;
    records->database = file->format < STORE_FORMAT ? database_open_scratch(NULL, error) : file;
    if (records->database && records->database != file) {
        free(records->database->path);
        records->database->path = memory_string(file->path);
        convert(records, NULL, NULL);
    }
    if (records->database && held_records_check(records, error) == STATUS_OK)
        return records;
    held_records_close(records);
    return NULL;
}

bool held_records_are_absent(const char *state_dir)
{
    struct database *file = database_new(state_dir);
    const bool is_absent = access(file->path, F_OK) != 0 && errno == ENOENT;
    database_close(file);
    return is_absent;
}

struct held_records *held_records_open_empty(struct error *error)
{
    struct database *empty = database_open_scratch(NULL, error);
    return empty ? memory_copy(&(struct held_records){.file = empty, .database = empty},
                               sizeof(struct held_records))
                 : NULL;
}

void held_records_close(struct held_records *records)
{
    if (!records)
        return;
    if (records->database != records->file)
        database_close(records->database);
    database_close(records->file);
    kept_pages_free(&records->pages);
    layouts_free(&records->layouts);
    free(records->converted_device);
    free(records);
}

#define STREAM "(SELECT id FROM streams WHERE device = ?1 AND archive = ?2)"
#define WITHIN " AND utc BETWEEN ?3 AND ?4 AND ?5 IN (0, meter)"
#define IN_RANGE " FROM records WHERE stream = " STREAM WITHIN

static bool read_page(struct held_records *records, const struct page_query *query, struct record_page *page)
{
    const struct held_range *range = &query->range;
    if (holds_snapshot(records) && kept_pages_find(&records->pages, query, page))
        return records->failure.status == STATUS_OK;
    struct database *database = begin_archive(records, range);
    sqlite3_stmt *rows = database_query(
        database,
        "SELECT " RECORD_COLUMNS " FROM records WHERE stream = coalesce(nullif(?7, 0), " STREAM ")" WITHIN
        " AND (utc > ?3 OR id > ?6) ORDER BY utc, id",
        "ttiiiii", range->device, range->archive, range->from_utc, range->to_utc, range->meter,
        query->after_id, holds_snapshot(records) ? kept_pages_stream(&records->pages, range) : 0);
    page_fill(page, query->most, database, rows);
    if (!finish(records))
        return false;
    if (holds_snapshot(records))
        kept_pages_add(&records->pages, query, page);
    return true;
}

static void visit_range(struct held_records *records, struct page_query query, bool with_values,
                        bool (*visit)(void *context, const struct held_record *record), void *context)
{
    struct record_page page = {0};
    struct decoded_record decoded = {0};
    bool goes_on = true;
    while (goes_on && read_page(records, &query, &page)) {
        for (const struct record_row *row = page.rows; goes_on && row < page.rows + page.count; row++) {
            const int64_t layout = (with_values ? record_row_unpack : record_row_unpack_head)(
                row, &records->layouts, begin(records, NULL), &decoded);
            goes_on = finish(records);
            if (goes_on && !layout)
                report_damage(records, row);
            goes_on = goes_on && visit(context, &(struct held_record){row->utc, row->meter, layout,
                                                                      layout ? &decoded : NULL});
            query.range.from_utc = row->utc > query.range.from_utc ? row->utc : query.range.from_utc;
            query.after_id = row->id;
        }
        goes_on = goes_on && page.may_go_on;
        query.most = page.count == query.most ? PAGE_ROWS : query.most;
    }
    values_free(&decoded.values);
    buffer_free(&page.bodies);
}

void held_records_each(struct held_records *records, struct held_range range,
                       bool (*visit)(void *context, const struct held_record *record), void *context)
{
    visit_range(records, (struct page_query){range, INT64_MIN, PAGE_ROWS}, true, visit, context);
}

void held_records_seek(struct held_records *records, struct held_range range,
                       bool (*visit)(void *context, const struct held_record *record), void *context)
{
    visit_range(records, (struct page_query){range, INT64_MIN, 1}, true, visit, context);
}

void held_records_each_head(struct held_records *records, struct held_range range,
                            bool (*visit)(void *context, const struct held_record *record), void *context)
{
    visit_range(records, (struct page_query){range, INT64_MIN, FIRST_HEADS}, false, visit, context);
}

static bool find_stamp(struct held_records *records, const char *sql, struct held_range range, int64_t *utc)
{
    struct database *database = begin_archive(records, &range);
    sqlite3_stmt *row = database_query(database, sql, "ttiii", range.device, range.archive, range.from_utc,
                                       range.to_utc, range.meter);
    const bool any = database_row(database, row);
    if (any)
        *utc = sqlite3_column_int64(row, 0);
    return finish(records) && any;
}

bool held_records_first(struct held_records *records, struct held_range range, int64_t *utc)
{
    return find_stamp(records, "SELECT utc" IN_RANGE " ORDER BY utc LIMIT 1", range, utc);
}

bool held_records_last(struct held_records *records, struct held_range range, int64_t *utc)
{
    return find_stamp(records, "SELECT utc" IN_RANGE " ORDER BY utc DESC LIMIT 1", range, utc);
}

size_t held_records_stays(struct held_records *records, const char *device, struct held_stay **stays)
{
    struct database *database = begin(records, device);
    sqlite3_stmt *rows =
        database_query(database,
                       "SELECT id, meter, installed, heard_utc, first_utc, until_utc FROM stays"
                       " WHERE device = ? ORDER BY id",
                       "t", device);
    size_t count = 0;
    for (*stays = NULL; database_row(database, rows); count++) {
        *stays = memory_resize(*stays, count + 1, sizeof **stays);
        (*stays)[count] = (struct held_stay){sqlite3_column_int64(rows, 0), sqlite3_column_int64(rows, 1),
                                             database_time(rows, 2),        database_time(rows, 3),
                                             database_time(rows, 4),        database_time(rows, 5)};
    }
    return finish(records) ? count : 0;
}

static bool take_document(sqlite3_stmt *row, int column, struct values *values)
{
    return sqlite3_column_type(row, column) == SQLITE_NULL ||
           document_unpack(database_blob(row, column), values);
}

void held_records_meter(struct held_records *records, int64_t id, int64_t stay, struct held_meter *meter)
{
    struct database *database = begin(records, NULL);
    sqlite3_stmt *row = database_query(
        database,
        "SELECT serial, model, model_document,"
        " coalesce((SELECT setup FROM stays WHERE id = ?), setup), facts FROM meters WHERE id = ?",
        "ii", stay, id);
    *meter = (struct held_meter){.serial = "", .model_name = ""};
    if (database_row(database, row)) {
        meter->model_document = sqlite3_column_int64(row, 2);
        meter->serial = arena_string(&meter->texts, database_text(row, 0));
        meter->model_name = arena_string(&meter->texts, database_text(row, 1));
        meter->lacks_facts = !take_document(row, 4, &meter->facts);
        meter->lacks_description = !take_document(row, 3, &meter->setup);
    }
    finish(records);
}

void held_records_model(struct held_records *records, struct held_meter *meter)
{
    struct database *database = begin(records, NULL);
    meter->lacks_description |=
        meter->model_document && !document_load_shared(database, meter->model_document, &meter->model);
    finish(records);
}

void held_meter_free(struct held_meter *meter)
{
    values_free(&meter->model);
    values_free(&meter->setup);
    values_free(&meter->facts);
    arena_free(&meter->texts);
}

void held_records_head(struct held_records *records, const char *device, struct values *head)
{
    struct database *database = begin(records, NULL);
    sqlite3_stmt *row = database_query(database, "SELECT head FROM heads WHERE device = ?", "t", device);
    const bool is_sound = !database_row(database, row) || take_document(row, 0, head);
    struct error error;
    if (finish(records) && !is_sound) {
        error_set(&error, STATUS_FAILED, "%s: the description of %s is damaged; restore a backup",
                  records->file->path, device);
        held_records_fail(records, &error);
    }
}

static const char *take_text(struct held_records *records, sqlite3_stmt *row, struct arena *arena)
{
    const char *text = database_row(records->database, row) ? arena_string(arena, database_text(row, 0)) : "";
    finish(records);
    return text;
}

const char *held_records_serial(struct held_records *records, const char *device, struct arena *arena)
{
    struct database *database = begin(records, NULL);
    return take_text(
        records, database_query(database, "SELECT serial FROM serials WHERE device = ?", "t", device), arena);
}

const char *held_records_note(struct held_records *records, const char *device, const char *key,
                              struct arena *arena)
{
    struct database *database = begin(records, NULL);
    return take_text(
        records,
        database_query(database, "SELECT text FROM notes WHERE device = ? AND key = ?", "tt", device, key),
        arena);
}

uint32_t held_records_issued(struct held_records *records, struct issued_key key, uint32_t revision,
                             struct values *statement)
{
    struct database *database = begin(records, NULL);
    sqlite3_stmt *row =
        database_query(database,
                       "SELECT revision, statement FROM issued WHERE device = ? AND system = ?"
                       " AND month = ? AND ? IN (0, revision) ORDER BY revision DESC LIMIT 1",
                       "ttii", key.device, key.system, key.month, (int64_t)revision);
    const uint32_t found = database_row(database, row) ? (uint32_t)sqlite3_column_int64(row, 0) : 0;
    if (found)
        document_unpack(database_blob(row, 1), statement);
    return finish(records) ? found : 0;
}

enum status held_records_check_format(const struct held_records *records, struct error *error)
{
    return records->database == records->file
               ? STATUS_OK
               : error_set(error, STATUS_FAILED,
                           "the store has an earlier format; start the gateway once, which upgrades it");
}

enum status held_records_issue(struct held_records *records, struct issued_key key, uint32_t revision,
                               const struct values *statement, struct error *error)
{
    if (held_records_check_format(records, error) != STATUS_OK)
        return error->status;
    struct buffer document = {0};
    document_pack(&document, statement);
    database_begin(records->file);
    const int64_t added = database_run(records->file, "INSERT OR IGNORE INTO issued VALUES (?, ?, ?, ?, ?)",
                                       "ttiib", key.device, key.system, key.month, (int64_t)revision,
                                       (const void *)document.data, document.size);
    const enum status status = database_commit(records->file, error);
    buffer_free(&document);
    if (status == STATUS_OK && added == 0)
        return error_set(error, STATUS_BUSY, "revision %u has just been issued by another; try again",
                         revision);
    return status;
}
