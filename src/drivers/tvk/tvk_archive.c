/* The TVK's rings. These two functions are little-endian, and their replies have no byte count.
 *
 *   41, archive, direction, first page (2), pages  ->  41, archive, direction, next page (2), pages, data
 *   42, archive, year, month, day                  ->  42, archive, year, month, day, page (2) */
#include "tvk.h"

#include "heat2mqtt/util/bytes.h"

#include <inttypes.h>
#include <string.h>

enum { FUNCTION_READ_PAGES = 0x41, FUNCTION_FIND_PAGE = 0x42 };
enum { PAGES_HEADER_SIZE = 6, FIND_REPLY_SIZE = 7, STANDARD_MAX_PDU = 253 };

enum status tvk_locate(struct meter *meter, const struct archive *archive, struct ring_position *position,
                       struct error *error)
{
    uint32_t size = 0, tail = 0, head = 0;
    enum status status = modbus_meter_pointer(meter, archive, "size", &size, error);
    if (status == STATUS_OK)
        status = modbus_meter_pointer(meter, archive, "tail", &tail, error);
    if (status == STATUS_OK)
        status = modbus_meter_pointer(meter, archive, "head", &head, error);
    if (status != STATUS_OK)
        return status;
    if (size > UINT16_MAX || tail > size || head > size)
        return error_set(error, STATUS_BAD_REPLY,
                         "%s: the meter's pointers are out of range (size %" PRIu32 ", tail %" PRIu32
                         ", head %" PRIu32 "); if they stay so, check their type in the model file",
                         archive->name, size, tail, head);
    *position = (struct ring_position){.cells = size + 1,
                                       .capacity = size,
                                       .empty = head == tail,
                                       .newest = (head + size) % (size + 1),
                                       .oldest_known = true,
                                       .oldest = tail};
    return STATUS_OK;
}

enum status tvk_find(struct meter *meter, const struct archive *archive, int64_t wall, uint32_t *cell,
                     struct error *error)
{
    const struct date date = date_from_wall(wall);
    /* In a journal the meter does not promise the day's first entry. */
    if (archive->is_journal || date.year < 2000 || date.year > 2099)
        return error_set(error, STATUS_NO_ADDRESS, "%s: the meter cannot search for this date",
                         archive->name);
    const uint8_t request[] = {FUNCTION_FIND_PAGE, (uint8_t)archive->code, (uint8_t)(date.year - 2000),
                               (uint8_t)date.month, (uint8_t)date.day};
    struct modbus_call call = {.request = request,
                               .request_size = sizeof request,
                               .expected_size = FIND_REPLY_SIZE,
                               .no_byte_count = true};
    const enum status status = modbus_call(&meter->peer, &call, error);
    if (status != STATUS_OK)
        return status;
    if (call.reply[1] != archive->code)
        return error_set(error, STATUS_BAD_REPLY, "%s: the search was answered for another archive",
                         archive->name);
    *cell = bytes_le16(call.reply + 5);
    return STATUS_OK;
}

/* *next_page is what the meter says follows. */
static enum status read_pages(struct meter *meter, const struct archive *archive, uint32_t cell,
                              uint32_t count, uint8_t *out, uint32_t *next_page, struct error *error)
{
    const size_t size = (size_t)count * archive->record_size;
    if (PAGES_HEADER_SIZE + size > MODBUS_MAX_PDU)
        return error_set(error, STATUS_FAILED,
                         "%s: a reply holds 256 bytes at most; lower per_request in the model file",
                         archive->name);
    uint8_t request[] = {FUNCTION_READ_PAGES, (uint8_t)archive->code, 0, 0, 0, (uint8_t)count};
    bytes_put_le16(request + 3, (uint16_t)cell);
    struct modbus_call call = {.request = request,
                               .request_size = sizeof request,
                               .expected_size = PAGES_HEADER_SIZE + size,
                               .no_byte_count = true};
    const enum status status = modbus_call(&meter->peer, &call, error);
    if (status != STATUS_OK && status != STATUS_CANCELLED && call.expected_size > STANDARD_MAX_PDU &&
        line_kind(meter->peer.line) == LINE_MODBUS_TCP)
        return error_set(error, status,
                         "%s; a TVK's archive page is longer than Modbus TCP allows and may not pass the "
                         "converter: switch that to raw TCP and use tcp://",
                         error->text);
    if (status != STATUS_OK)
        return status;
    if (call.reply[1] != archive->code || call.reply[5] != count)
        return error_set(
            error, STATUS_BAD_REPLY,
            "%s: the reply is for other pages than were asked for; is a second master on the line?",
            archive->name);
    *next_page = bytes_le16(call.reply + 3);
    memcpy(out, call.reply + PAGES_HEADER_SIZE, size);
    return STATUS_OK;
}

static bool is_next_page(const struct meter *meter, const struct archive *archive, uint32_t expected,
                         uint32_t page)
{
    uint32_t size = 0;
    struct error ignored;
    if (page == expected)
        return true;
    return modbus_meter_pointer(meter, archive, "size", &size, &ignored) == STATUS_OK && page == 0 &&
           expected == size + 1;
}

/* An unexpected next page is a late reply to an earlier request, unless it comes again. */
static enum status read_checked(struct meter *meter, const struct archive *archive, uint32_t cell,
                                uint32_t count, uint8_t *out, struct error *error)
{
    struct tvk_state *state = meter->state;
    uint32_t first = 0, second = 0;
    enum status status = read_pages(meter, archive, cell, count, out, &first, error);
    if (status != STATUS_OK || state->next_page_differs || is_next_page(meter, archive, cell + count, first))
        return status;
    status = read_pages(meter, archive, cell, count, out, &second, error);
    if (status != STATUS_OK || is_next_page(meter, archive, cell + count, second))
        return status;
    if (second != first)
        return error_set(error, STATUS_BAD_REPLY,
                         "%s: page %" PRIu32 " came back as two other pages; is a second master on the line?",
                         archive->name, cell);
    state->next_page_differs = true;
    return STATUS_OK;
}

enum status tvk_fetch(struct meter *meter, const struct archive *archive, uint32_t cell, uint32_t count,
                      uint8_t *out, struct error *error)
{
    struct tvk_state *state = meter->state;
    enum status status = STATUS_OK;
    if (count == 1 || !state->single_pages) {
        status = read_checked(meter, archive, cell, count, out, error);
        if (count == 1 ||
            (status != STATUS_REFUSED && status != STATUS_NO_ADDRESS && status != STATUS_BAD_REPLY))
            return status;
        state->single_pages = status != STATUS_BAD_REPLY;
    }
    /* The vendor does not say how many pages the meter gives at once. */
    for (uint32_t i = 0; i < count; i++) {
        status = read_checked(meter, archive, cell + i, 1, out + (size_t)i * archive->record_size, error);
        if (status != STATUS_OK)
            break;
    }
    return status;
}
