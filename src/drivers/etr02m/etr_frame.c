/* The ETR-02M's frames and their exchange. */
#include "etr_frame.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/calendar.h"

#include <string.h>

#define REPLY_FLAG 0x80
#define CENTURY 2000

void etr_frame(uint8_t address, uint8_t command, const uint8_t body[ETR_BODY_SIZE],
               uint8_t frame[ETR_FRAME_SIZE])
{
    frame[0] = 0;
    frame[1] = address;
    frame[2] = command;
    memcpy(frame + ETR_BODY_OFFSET, body, ETR_BODY_SIZE);
    frame[ETR_FRAME_SIZE - 1] = bytes_sum(frame, ETR_FRAME_SIZE - 1);
}

static size_t reply_size(uint8_t command)
{
    return command == 'A' ? ETR_PAGE_FRAME_SIZE : ETR_FRAME_SIZE;
}

enum frame_verdict etr_match(const void *context, const uint8_t *bytes, size_t available, size_t *size)
{
    const struct etr_expectation *expected = context;
    const uint8_t *request = expected->request;
    if (bytes[0] != 0)
        return FRAME_NO;
    if (available < ETR_BODY_OFFSET)
        return FRAME_PARTIAL;
    const uint8_t command = bytes[2] ^ REPLY_FLAG;
    if (command < 'A' || command > 'Z')
        return FRAME_NO;
    *size = reply_size(command);
    if (available < *size)
        return FRAME_PARTIAL;

    const bool is_ours = command == request[2] && (request[1] == ETR_BROADCAST || bytes[1] == request[1]);
    if (bytes_sum(bytes, *size - 1) != bytes[*size - 1])
        return is_ours ? FRAME_DAMAGED : FRAME_NO;
    const size_t echo = ETR_BODY_OFFSET + expected->echoed.offset;
    if (is_ours && memcmp(bytes + echo, request + echo, expected->echoed.size) == 0)
        return FRAME_REPLY;
    return bytes[1] == request[1] ? FRAME_STRAY : FRAME_FOREIGN;
}

const struct wire_protocol etr_wire = {
    .name = "ETR-02M", .binary.tail_size = 1, .quiet_after_foreign_ms = ETR_RESET_MS};

static struct byte_range within_frame(struct byte_range range)
{
    return (struct byte_range){range.size ? ETR_BODY_OFFSET + range.offset : 0, range.size};
}

enum status etr_call(struct peer *peer, struct etr_call *call, struct error *error)
{
    uint8_t request[ETR_FRAME_SIZE];
    uint8_t reply[ETR_PAGE_FRAME_SIZE];
    etr_frame((uint8_t)peer->address.number, call->command, call->body, request);
    const struct etr_expectation expected = {request, call->echoed};
    struct exchange exchange = {
        .request = request,
        .request_size = sizeof request,
        .secret = within_frame(call->secret),
        .reply_secret = within_frame(call->reply_secret),
        .is_write = call->is_write,
        .match = etr_match,
        .context = &expected,
        .reply = reply,
        .reply_capacity = reply_size(call->command),
    };
    const enum status status = peer_exchange(peer, &exchange, error);
    if (status == STATUS_OK)
        memcpy(call->reply, reply + ETR_BODY_OFFSET, exchange.reply_size - ETR_BODY_OFFSET - 1);
    return status;
}

/* -1 for what is not two decimal digits. */
static int from_bcd(uint8_t byte)
{
    return byte >> 4 > 9 || (byte & 0x0F) > 9 ? -1 : (byte >> 4) * 10 + (byte & 0x0F);
}

static uint8_t to_bcd(int number)
{
    return (uint8_t)(number / 10 << 4 | number % 10);
}

/* The weekday is ignored: the vendor's examples disagree on how it is counted. */
bool etr_stamp_to_wall(const uint8_t stamp[6], int64_t *wall)
{
    const struct date date = {
        .minute = from_bcd(stamp[0]),
        .hour = from_bcd(stamp[1]),
        .day = from_bcd(stamp[3]),
        .month = from_bcd(stamp[4]),
        .year = CENTURY + from_bcd(stamp[5]),
    };
    return date.year >= CENTURY && date_to_wall(&date, wall);
}

bool etr_clock_to_wall(const uint8_t clock[7], int64_t *wall)
{
    const int second = from_bcd(clock[0]);
    if (second < 0 || second > 59 || !etr_stamp_to_wall(clock + 1, wall))
        return false;
    *wall += second;
    return true;
}

void etr_clock_from_wall(int64_t wall, uint8_t clock[7])
{
    const struct date date = date_from_wall(wall);
    const int parts[] = {date.second, date.minute, date.hour,      wall_weekday(wall),
                         date.day,    date.month,  date.year % 100};
    for (size_t i = 0; i < 7; i++)
        clock[i] = to_bcd(parts[i]);
}
