/* Reads a ring's cells, and tells one bad cell from a meter or a line that gives nothing. */
#include "follower_private.h"

/* Silence is usually the line's fault, so a cell is suspected only after so many failures at that cell. */
#define FAILURES_BEFORE_SUSPICION 4

static uint32_t smallest_read(const struct archive *archive)
{
    return archive->access == ACCESS_BLIND_RING ? archive->per_request : 1;
}

static enum status fetch(const struct follower *follower, uint32_t first, uint32_t count, uint8_t *raw,
                         struct error *error)
{
    return follower->meter->driver->fetch(follower->meter, follower_archive(follower), first, count, raw,
                                          error);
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
                       enum status status)
{
    struct failed_reads *failed = request->failed;
    if (!is_silence(status))
        return status == STATUS_REFUSED;
    *failed = (struct failed_reads){request->first, failed->cell == request->first ? failed->count + 1 : 1};
    /* A bad reply's own error may name a mistake in the model, which passing the cell would hide. */
    const bool cannot_wait = follower->has_one_check && status != STATUS_BAD_REPLY;
    return failed->count >= FAILURES_BEFORE_SUSPICION || cannot_wait || follower->silent.exist ||
           is_among_silent(follower, request->first);
}

static bool gives_a_control(const struct follower *follower, const struct cell_request *request)
{
    uint8_t raw[RECORD_MAX_SIZE];
    struct error ignored;
    enum status status = STATUS_REFUSED;
    for (size_t i = 0; i < CONTROL_CELLS && (status == STATUS_REFUSED || status == STATUS_NO_ADDRESS); i++) {
        const uint32_t control = request->controls[i] - request->controls[i] % request->count;
        if (control != request->first && (i == 0 || request->controls[i] != request->controls[i - 1]))
            status = fetch(follower, control, request->count, raw, &ignored);
    }
    return status == STATUS_OK;
}

/* Asks for a control and the cell in turns. True when each time only the control came. */
static bool is_withheld(const struct follower *follower, const struct cell_request *request, uint8_t *raw,
                        enum status *status, struct error *error)
{
    const enum status refusal = *status;
    for (int attempt = 1; attempt < CELL_READ_ATTEMPTS; attempt++) {
        if (!gives_a_control(follower, request))
            return false;
        *status = fetch(follower, request->first, request->count, raw, error);
        if (*status != refusal)
            return false;
    }
    return true;
}

/* Once the last of the suspects has had its turn, or one of them has come after all, none is left. */
static void note_verdict(struct silent_cells *silent, uint32_t cell, bool was_tried, bool withheld)
{
    if (was_tried)
        silent->exist = withheld;
    if (cell + 1 == silent->first + silent->count || (was_tried && !withheld))
        silent->count = 0;
}

enum status cells_fetch(struct follower *follower, const struct cell_request *request, uint8_t *raw,
                        struct cell *cells, struct error *error)
{
    const struct archive *archive = follower_archive(follower);
    const bool is_several = request->count > smallest_read(archive);
    if (is_several && is_among_silent(follower, request->first))
        return STATUS_NO_ADDRESS;
    enum status status = fetch(follower, request->first, request->count, raw, error);
    const bool was_silent = is_silence(status);
    const bool suspect = is_suspect(follower, request, status);
    if (suspect && is_several) {
        follower->silent.first = request->first;
        follower->silent.count = was_silent ? request->count : 0;
        return STATUS_NO_ADDRESS;
    }
    const bool withheld = suspect && is_withheld(follower, request, raw, &status, error);
    if (withheld || status == STATUS_OK)
        note_verdict(&follower->silent, request->first, suspect && was_silent, withheld);
    const bool is_lacking = status == STATUS_NO_ADDRESS && request->count == smallest_read(archive);
    if (is_lacking && !gives_a_control(follower, request))
        return error->status = STATUS_REFUSED;
    if (withheld || is_lacking) {
        for (uint32_t i = 0; i < request->count; i++)
            cells[i] = (struct cell){.place = request->first + i,
                                     .state = RECORD_ERASED,
                                     .refusal = withheld ? status : STATUS_OK};
        return STATUS_OK;
    }
    if (status == STATUS_OK && request->failed->cell == request->first)
        request->failed->count = 0;
    for (uint32_t i = 0; status == STATUS_OK && i < request->count; i++) {
        cells[i] = follower_cell(follower, request->first + i, raw + i * archive->record_size);
        const struct stamp_question question = {follower->meter, archive,
                                                follower->cells ? follower->cells : archive->cells,
                                                cells[i].place, cells[i].wall};
        status = stamp_judge(&question, &follower->stamps, &cells[i].state, error);
    }
    return status;
}

enum status cells_extend_portion(struct follower *follower, struct portion *portion, uint32_t cells,
                                 struct cell_request request, struct error *error)
{
    const struct archive *archive = follower_archive(follower);
    if (!portion->cells) {
        /* Room for the last request, so that the cells' bytes never move. */
        static const uint8_t zeros[RECORD_MAX_SIZE];
        portion->cells = memory_zeroed(PORTION_CELLS + archive->per_request, sizeof *portion->cells);
        for (size_t i = 0; i < PORTION_CELLS + archive->per_request; i++)
            buffer_append(&portion->bytes, zeros, archive->record_size);
    }
    uint8_t *raw = (uint8_t *)portion->bytes.data + portion->count * archive->record_size;
    request.first = portion->next_cell;
    request.failed = &portion->failed;
    enum status status = STATUS_OK;
    if (request.count > 0)
        status = cells_fetch(follower, &request, raw, portion->cells + portion->count, error);
    else
        portion->cells[portion->count] = (struct cell){.place = request.first, .state = RECORD_ERASED};
    request.count += request.count == 0;
    if (status == STATUS_NO_ADDRESS) {
        request.count = 1;
        status = cells_fetch(follower, &request, raw, portion->cells + portion->count, error);
    }
    if (status != STATUS_OK)
        return status;
    portion->count += request.count;
    portion->next_cell = (portion->next_cell + request.count) % cells;
    portion->cells_left -= request.count < portion->cells_left ? request.count : portion->cells_left;
    return STATUS_OK;
}
