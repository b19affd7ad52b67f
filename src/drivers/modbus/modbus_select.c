/* Asks a meter for the record of one date, and makes sure that no other passes for it.
 *
 *   function 72 request:   48, read address, read count, write address, write count, byte count,
 *                          request number (2 bytes each), data
 *               reply:     48, byte count (2), request number (2), data
 *               exception: C8, the read's code, and perhaps the write's code and the request number */
#include "modbus_window.h"

#include "heat2mqtt/util/bytes.h"

#include <stdlib.h>
#include <string.h>

#define ATTEMPTS 2
#define ILLEGAL_FUNCTION 1
#define FUNCTION_WRITE_AND_READ 72
#define REQUEST_HEADER 13
#define REPLY_HEADER 5

struct asking {
    struct meter *meter;
    const struct archive *archive;
    enum window_way way;
    uint8_t *out;
    struct error *error;
};

static bool says_missing(const struct asking *asking)
{
    return modbus_says_missing(asking->meter, asking->archive);
}

static enum status read_window(const struct asking *asking)
{
    const struct archive *archive = asking->archive;
    return modbus_read_records(asking->meter, archive, archive->rule->address, archive->record_size,
                               asking->out, asking->error);
}

struct selection {
    const struct asking *asking;
    int64_t wall;
};

/* Selecting a date again does no harm, so unlike other writes it is retried. */
static enum status select_and_read(void *context, struct error *error)
{
    const struct selection *selection = context;
    struct meter *meter = selection->asking->meter;
    const struct archive *archive = selection->asking->archive;
    enum status status = STATUS_TIMEOUT;
    for (int i = 0; i <= meter->peer.retries && (status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY); i++)
        status = modbus_write_time(meter, &archive->rule->select, selection->wall, archive->code, error);
    return status == STATUS_OK ? read_window(selection->asking) : status;
}

static enum status show_separately(const struct asking *asking, int64_t wall)
{
    return peer_dialogue(&asking->meter->peer, select_and_read, &(struct selection){asking, wall},
                         asking->error);
}

/* Its reply depends on the request alone, so it is repeated and kept in step like any read. */
static enum status show_combined(const struct asking *asking, int64_t wall)
{
    const struct archive *archive = asking->archive;
    const struct time_layout *select = &archive->rule->select;
    const size_t registers = (archive->record_size + 1) / 2;
    const size_t words[] = {archive->rule->address, registers,    select->address,
                            select->size / 2,       select->size, 1};
    uint8_t request[REQUEST_HEADER + TIME_MAX_SIZE] = {FUNCTION_WRITE_AND_READ};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        bytes_put_be16(request + 1 + 2 * i, (uint16_t)words[i]);
    time_encode(select, wall, archive->code, request + REQUEST_HEADER);
    struct modbus_call call = {.request = request,
                               .request_size = REQUEST_HEADER + select->size,
                               .expected_size = REPLY_HEADER + 2 * registers,
                               .no_byte_count = true,
                               .long_exception = REPLY_HEADER};
    const enum status status = modbus_call(&asking->meter->peer, &call, asking->error);
    if (status == STATUS_OK)
        memcpy(asking->out, call.reply + REPLY_HEADER, archive->record_size);
    return status;
}

/* The window's content, and in *hash that of the bytes which all of its archives read. */
static struct window_content *content_of(const struct asking *asking, uint64_t *hash)
{
    const struct model *model = asking->meter->model;
    const struct archive_rule *rule = asking->archive->rule;
    size_t first = rule->index, size = asking->archive->record_size;
    for (size_t i = model->archive_count; i-- > 0;) {
        const struct archive *other = &model->archives[i];
        if (other->rule->fetch != FETCH_WINDOW || other->rule->table != rule->table ||
            other->rule->address != rule->address)
            continue;
        first = i;
        size = other->record_size < size ? other->record_size : size;
    }
    if (hash)
        *hash = bytes_hash(BYTES_HASH_START, asking->out, size);
    return &((struct window_state *)asking->meter->state)->archives[first].content;
}

/* "No such record" is believed only when it is said again. */
static enum status show(const struct asking *asking, int64_t wall)
{
    enum status status = STATUS_OK;
    unsigned waits = 0, denials = 0;
    do {
        status = (asking->way == WAY_COMBINED ? show_combined : show_separately)(asking, wall);
    } while (modbus_meter_waits(asking->meter, status, &waits) ||
             (status != STATUS_OK && says_missing(asking) && ++denials < ATTEMPTS));
    /* Without its own reply, the meter may or may not have filled the window. */
    if (status == STATUS_TIMEOUT ||
        (status != STATUS_OK && modbus_last_exception(&asking->meter->peer) < 0)) {
        struct window_content *content = content_of(asking, NULL);
        content->owner = content->owner == asking->archive->rule ? content->owner : NULL;
        content->is_unknown = true;
    }
    return status;
}

/* Notes what an earlier reader has left in the window. A meter that wants function 72 may not answer. */
static enum status look_once(const struct asking *asking)
{
    struct window_content *content = content_of(asking, NULL);
    if (content->has_looked)
        return STATUS_OK;
    const enum status status = read_window(asking);
    if (status == STATUS_OK)
        content_of(asking, &content->hash);
    content->is_unknown = status == STATUS_TIMEOUT && asking->way == WAY_COMBINED;
    content->has_looked =
        status == STATUS_OK || status == STATUS_REFUSED || status == STATUS_NO_ADDRESS || content->is_unknown;
    return content->has_looked ? STATUS_OK : status;
}

/* Some meters leave the window as it was when they have no such record. What stands there may be another
 * archive's record of the very date asked for: an hour's amounts would pass for the day's. */
static bool is_left_over(const struct asking *asking)
{
    uint64_t hash = 0;
    struct window_content *content = content_of(asking, &hash);
    if (hash != content->hash && !content->is_unknown)
        content->owner = asking->archive->rule;
    content->hash = hash;
    content->is_unknown = false;
    return content->owner != asking->archive->rule;
}

/* The meter vouches for the records at both ends of the archive. */
static bool is_vouched_for(const struct asking *asking, int64_t wall)
{
    const struct date_span *span = &window_of(asking->meter, asking->archive)->span;
    return (asking->archive->rule->first_date.size > 0 && wall == span->first) ||
           (asking->archive->rule->last_date.size > 0 && wall == span->last);
}

/* Puts another of this archive's records into the window, so that what comes next cannot be left over. */
static enum status clear_window(const struct asking *asking, int64_t wall)
{
    const struct archive *archive = asking->archive;
    const int64_t last = window_of(asking->meter, archive)->span.last;
    const uint32_t period = period_of(archive, wall);
    const enum status status =
        show(asking, period == period_of(archive, last) ? period_date(archive, period - 1, wall) : last);
    if (status == STATUS_OK)
        is_left_over(asking);
    if (!says_missing(asking) && !modbus_meter_lacks(asking->meter, status))
        return status;
    /* A meter that refuses a date without a record leaves nothing over. */
    content_of(asking, NULL)->owner = archive->rule;
    return STATUS_OK;
}

/* A record of another date is asked for again: a late reply or a second master may have brought it. */
static enum status ask(const struct asking *asking, int64_t wall, bool *found)
{
    const struct archive *archive = asking->archive;
    enum status status = look_once(asking);
    for (int attempt = 0; status == STATUS_OK && attempt < ATTEMPTS && !*found; attempt++) {
        status = show(asking, wall);
        if (status != STATUS_OK)
            return says_missing(asking) ? STATUS_OK : status;
        const bool is_own = !is_left_over(asking);
        int64_t stamp = 0;
        const enum time_state time =
            time_decode(&archive->rule->time, asking->out + archive->rule->time.address, &stamp, NULL);
        const bool fits = time == TIME_VALID && period_of(archive, stamp) == period_of(archive, wall);
        if (time == TIME_UNSET)
            break;
        /* A date that cannot exist is the follower's to report. */
        *found =
            is_own ? fits || time == TIME_IMPOSSIBLE : fits && attempt > 0 && is_vouched_for(asking, stamp);
        if (fits && !*found && attempt == 0)
            status = clear_window(asking, wall);
    }
    window_of(asking->meter, archive)->is_served |= *found;
    return status;
}

static enum window_way way_of(const struct meter *meter, const struct archive *archive)
{
    return archive->rule->has_function_72 ? ((const struct window_state *)meter->state)->way : WAY_SEPARATE;
}

/* The two ways ask for different ends in turn, so that neither is proved by what the other has selected.
 * Without a record, *answering is the way that was not refused, and a silence counts above a refusal. */
static enum status try_ends(struct meter *meter, const struct archive *archive, uint8_t *raw, bool *found,
                            enum window_way *answering, struct error *error)
{
    const struct date_span span = window_of(meter, archive)->span;
    const enum window_way known = way_of(meter, archive);
    const int64_t dates[] = {span.last, span.first, span.first, span.last};
    enum status lost = STATUS_OK, refusal = STATUS_OK;
    struct error cause;
    *answering = WAY_UNKNOWN;
    for (size_t i = 0; i < COUNT_OF(dates); i++) {
        const struct asking asking = {meter, archive, i % 2 ? WAY_SEPARATE : WAY_COMBINED, raw, &cause};
        if (known != WAY_UNKNOWN && known != asking.way)
            continue;
        const enum status status = ask(&asking, dates[i], found);
        if (*found || (status == STATUS_OK && *answering == WAY_UNKNOWN))
            *answering = asking.way;
        if (*found && archive->rule->has_function_72)
            ((struct window_state *)meter->state)->way = asking.way;
        if (*found)
            return STATUS_OK;
        const bool is_refusal = status == STATUS_REFUSED || status == STATUS_NO_ADDRESS;
        if (status == STATUS_OK || (is_refusal && (lost != STATUS_OK || refusal != STATUS_OK)))
            continue;
        *error = cause;
        *(is_refusal ? &refusal : &lost) = status;
        /* Silence, a garbled reply or a dropped connection may all be how function 72 is turned down. */
        const bool may_be_refusal =
            status == STATUS_TIMEOUT || status == STATUS_BAD_REPLY || status == STATUS_LINE_DOWN;
        if (!is_refusal && (!may_be_refusal || asking.way == WAY_SEPARATE))
            break;
    }
    return lost != STATUS_OK ? lost : *answering == WAY_UNKNOWN ? refusal : STATUS_OK;
}

enum status window_gives_an_end(struct meter *meter, const struct archive *archive, bool *found,
                                struct error *error)
{
    enum window_way answering = WAY_UNKNOWN;
    uint8_t *raw = memory_zeroed(archive->record_size, 1);
    const enum status status = try_ends(meter, archive, raw, found, &answering, error);
    free(raw);
    return status;
}

enum status window_ask(struct meter *meter, const struct archive *archive, int64_t wall, uint8_t *out,
                       bool *found, struct error *error)
{
    struct asking asking = {meter, archive, way_of(meter, archive), out, error};
    bool gives_an_end = false;
    enum status status = asking.way == WAY_UNKNOWN
                             ? try_ends(meter, archive, out, &gives_an_end, &asking.way, error)
                             : STATUS_OK;
    if (status != STATUS_OK)
        return status;
    status = ask(&asking, wall, found);
    /* New firmware or another converter may have taken the way away. */
    if (modbus_last_exception(&meter->peer) == ILLEGAL_FUNCTION ||
        (status == STATUS_TIMEOUT && asking.way == WAY_COMBINED))
        ((struct window_state *)meter->state)->way = WAY_UNKNOWN;
    return status;
}
