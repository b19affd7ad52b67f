/* The rows of `records` and `seen`. Every call needs the database's lock, and those that write need a
 * transaction. */
#pragma once

#include "documents.h"

#include "heat2mqtt/archive/cursor.h"

#define RECORD_COLUMNS "id, stream, utc, seq, meter, checksum, body"

struct record_row {
    int64_t id, stream, utc, seq, meter;
    int64_t checksum;
    struct blob body;
    bool is_verified; /* its checksum has been found right */
};

/* From a query that begins with RECORD_COLUMNS. The body lasts until its next step. */
struct record_row record_row_of(sqlite3_stmt *row);
/* False when there is none. The body lasts until the next call. */
bool record_row_find(struct database *database, int64_t id, struct record_row *row);
/* Sets `is_verified`, several times faster than the unpacking of each row would check it. */
void record_rows_verify(struct record_row *rows, size_t count);
/* All but the values; false for a damaged row. */
bool record_row_peek(const struct record_row *row, struct decoded_record *record);
/* Replaces the record, reusing its list of values. Returns its layout's id, or 0 for a damaged row. */
int64_t record_row_unpack(const struct record_row *row, struct layouts *layouts, struct database *database,
                          struct decoded_record *record);
/* The same, but it leaves the values alone. */
int64_t record_row_unpack_head(const struct record_row *row, struct layouts *layouts,
                               struct database *database, struct decoded_record *record);
/* Takes the place of any row of that id. `place` gives id, stream, utc and meter. */
void record_row_write(struct database *database, struct record_row place, const struct decoded_record *record,
                      struct blob raw, bool may_go);

/* The column `marks` of `seen`. */
int64_t edition_marks(const struct edition *edition);
/* From a query that has seq, revision, digest, shift and marks from `column` on. */
struct edition edition_of(sqlite3_stmt *row, int column);

/* Its stamp, archive and device, for a message. */
void record_row_name(struct database *database, const struct record_row *row, char *name, size_t size);
/* Notes a record to be fetched again, and logs it the first time. `owed_to` is a destination that has had to
 * pass it over, or NULL. */
void record_note_damage(struct database *database, const struct record_row *row, const char *owed_to);
/* Of a payload or a packed reading. SQLite does not notice a flipped bit; this does. */
int64_t payload_checksum(struct blob payload);
/* A text as formats 1 and 2 summed it too: with its NUL. */
struct blob text_blob(const char *text);
