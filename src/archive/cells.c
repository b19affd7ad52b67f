/* Reads cells by number or by date, and tells one bad cell from a meter or a line that gives nothing. */
#include "follower_private.h"

#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/model/periods.h"

#include <stdlib.h>
#include <string.h>

/* Silence is usually the line's fault, so a cell is suspected only after so many failures at that cell. */
#define FAILURES_BEFORE_SUSPICION 4

void cells_free(struct cell *cells, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(cells[i].raw);
        cells[i].raw = NULL;
    }
}

/* A driver may put the present billing hour in place of a stamp's hour 0. Where the last record was taken
 * with hour 0, that was the billing hour then, so it and the records before it keep the stamps that they
 * bear. */
static bool keeps_own_stamp(const struct follower *follower, uint32_t place)
{
    const struct archive *archive = follower_archive(follower);
    const struct cursor *cursor = &follower->progress.cursor;
    const int64_t taken = cursor->covered_wall - archive_stamp_rest(archive);
    return follower->meter->driver->id_stamp && cursor->anchored && archive->stamp == STAMP_LAST_HOUR &&
           taken % SECONDS_PER_DAY == 0 && place <= period_of(archive, taken);
}

static enum status fetch_date(struct follower *follower, uint32_t place, int64_t like, struct cell *cell,
                              struct error *error)
{
    struct meter *meter = follower->meter;
    const struct archive *archive = follower_archive(follower);
    struct dated_record record = {0};
    enum status status =
        meter->driver->fetch_date(meter, archive, period_date(archive, place, like), &record, error);
    const size_t size = record.bytes.size;
    if (status == STATUS_OK && size > DATED_RECORD_MAX_SIZE)
        status = error_set(error, STATUS_REFUSED, "a record has %zu bytes, and the limit is %d", size,
                           DATED_RECORD_MAX_SIZE);
    *cell = (struct cell){.place = place, .state = RECORD_ERASED, .wall = record.wall};
    if (status == STATUS_OK && size > 0) {
        const bool is_other = record.state == RECORD_VALID && period_of(archive, record.wall) != place;
        cell->state = is_other || size < archive->record_size ? RECORD_CORRUPT : record.state;
        cell->raw = memory_copy(record.bytes.data, size);
        cell->size = size;
        if (cell->state == RECORD_VALID && keeps_own_stamp(follower, place))
            cell->wall = meter->driver->id_stamp(archive, cell->raw, cell->wall);
        cell->counted_seconds = record.counted_seconds;
        cell->print = record_print(meter, archive, follower_cut_place(follower, place), cell->raw, size);
    }
    buffer_free(&record.bytes);
    return status;
}

/* After a failure, `cells` hold no bytes. */
static enum status fetch(struct follower *follower, const struct cell_request *request, struct cell *cells,
                         struct error *error)
{
    const struct archive *archive = follower_archive(follower);
    if (archive->access == ACCESS_BY_DATE)
        return fetch_date(follower, request->first, request->like, cells, error);
    const size_t size = archive->record_size;
    uint8_t *raw = memory_zeroed(request->count, size);
    const enum status status =
        follower->meter->driver->fetch(follower->meter, archive, request->first, request->count, raw, error);
    for (uint32_t i = 0; status == STATUS_OK && i < request->count; i++)
        cells[i] = follower_cell(follower, request->first + i, memory_copy(raw + i * size, size));
    free(raw);
    return status;
}

/* Noise and "busy" say as little about a cell as no reply does. */
static bool is_silence(enum status status)
{
    return status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY || status == STATUS_BUSY;
}

static bool is_among_silent(const struct follower *follower, uint32_t cell)
{
    return cell >= follower->silent.first && cell - follower->silent.first < follower->silent.count;
}

static bool is_suspect(const struct follower *follower, const struct cell_request *request,
                       struct failed_reads *failed, enum status status)
{
    if (!is_silence(status))
        return status == STATUS_REFUSED;
    *failed = (struct failed_reads){request->first, failed->cell == request->first ? failed->count + 1 : 1};
    /* An export ends at its first failure, so it cannot wait for more. But a bad reply's own error may name a
     * mistake in the model, which passing the cell would hide. */
    const bool cannot_wait = follower->export && status != STATUS_BAD_REPLY;
    return failed->count >= FAILURES_BEFORE_SUSPICION || cannot_wait || follower->silent.exist ||
           is_among_silent(follower, request->first);
}

/* `scratch` has room for the request's cells. */
static bool gives_a_control(struct follower *follower, const struct cell_request *request,
                            struct cell *scratch)
{
    struct cell_request control = *request;
    struct error ignored;
    enum status status = STATUS_REFUSED;
    for (size_t i = 0; i < CONTROL_CELLS && (status == STATUS_REFUSED || status == STATUS_NO_ADDRESS); i++) {
        control.first = request->controls[i] - request->controls[i] % request->count;
        if (control.first != request->first && (i == 0 || request->controls[i] != request->controls[i - 1]))
            status = fetch(follower, &control, scratch, &ignored);
    }
    cells_free(scratch, request->count);
    return status == STATUS_OK;
}

/* Asks for a control and the cell in turns. True when each time only the control came. */
static bool is_withheld(struct follower *follower, const struct cell_request *request, struct cell *cells,
                        enum status *status, struct error *error)
{
    const enum status refusal = *status;
    for (int attempt = 1; attempt < CELL_READ_ATTEMPTS; attempt++) {
        if (!gives_a_control(follower, request, cells))
            return false;
        *status = fetch(follower, request, cells, error);
        if (*status != refusal)
            return false;
    }
    return true;
}

/* After a silent read of several cells, they are asked for one by one. That ends at the last of them, or when
 * a cell that was silent comes after all, which shows that the line was at fault. */
static void note_verdict(struct silent_cells *silent, uint32_t cell, bool was_tried, bool withheld)
{
    if (was_tried)
        silent->exist = withheld;
    if (cell + 1 == silent->first + silent->count || (was_tried && !withheld))
        silent->count = 0;
}

static enum status fetch_or_pass(struct follower *follower, const struct cell_request *request,
                                 struct failed_reads *failed, struct cell *cells, struct error *error)
{
    const struct archive *archive = follower_archive(follower);
    const bool is_several = request->count > smallest_read(archive);
    if (is_several && is_among_silent(follower, request->first))
        return STATUS_NO_ADDRESS;
    enum status status = fetch(follower, request, cells, error);
    const bool was_silent = is_silence(status);
    const bool suspect = is_suspect(follower, request, failed, status);
    if (suspect && is_several) {
        follower->silent.first = request->first;
        follower->silent.count = was_silent ? request->count : 0;
        return STATUS_NO_ADDRESS;
    }
    const bool withheld = suspect && is_withheld(follower, request, cells, &status, error);
    if (withheld || status == STATUS_OK)
        note_verdict(&follower->silent, request->first, suspect && was_silent, withheld);
    const bool is_lacking = status == STATUS_NO_ADDRESS && !is_several;
    if (is_lacking && !gives_a_control(follower, request, cells))
        return error->status = STATUS_REFUSED;
    if (status == STATUS_OK && failed->cell == request->first)
        failed->count = 0;
    if (!withheld && !is_lacking)
        return status;
    for (uint32_t i = 0; i < request->count; i++)
        cells[i] = (struct cell){
            .place = request->first + i, .state = RECORD_ERASED, .refusal = withheld ? status : STATUS_OK};
    return STATUS_OK;
}

enum status cells_fetch(struct follower *follower, struct cell_request request, struct failed_reads *failed,
                        struct cell *cells, struct error *error)
{
    struct cell *fresh = memory_zeroed(request.count, sizeof *fresh);
    enum status status = fetch_or_pass(follower, &request, failed, fresh, error);
    for (uint32_t i = 0; status == STATUS_OK && i < request.count; i++)
        status = stamp_judge(follower, &fresh[i], error);
    cells_free(status == STATUS_OK ? cells : fresh, request.count);
    if (status == STATUS_OK) {
        memcpy(cells, fresh, request.count * sizeof *fresh);
        follower_note_read(follower);
    }
    free(fresh);
    return status;
}

enum status cells_probe(struct follower *follower, struct cell_request request, struct cell *cell,
                        struct error *error)
{
    *cell = (struct cell){0};
    const enum status status = cells_fetch(follower, request, &follower->failed, cell, error);
    cells_free(cell, 1);
    return status;
}
