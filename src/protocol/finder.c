/* Finds a valid frame among the bytes heard. */
#include "finder.h"

#include <string.h>

/* How much noise may come before the echo of a request too short to be distinct. */
#define SHORT_ECHO_SLACK 8

static struct finding slide(const struct exchange *exchange, const uint8_t *bytes, size_t from, size_t size,
                            bool final)
{
    struct finding finding = {0};
    for (size_t at = from; at < size;) {
        size_t length = 0;
        const enum frame_verdict verdict =
            exchange->match ? exchange->match(exchange->context, bytes + at, size - at, &length) : FRAME_NO;
        const bool is_whole = length > 0 && length <= size - at;
        if (verdict == FRAME_REPLY && is_whole && length <= exchange->reply_capacity) {
            finding.reply = (struct byte_range){at, length};
            break;
        }
        if ((verdict == FRAME_FOREIGN || verdict == FRAME_STRAY) && is_whole) {
            finding.stray_frames += verdict == FRAME_STRAY;
            finding.foreign_frames += verdict == FRAME_FOREIGN;
            if (verdict == FRAME_FOREIGN)
                finding.foreign_offset = at;
            at += length;
            continue;
        }
        if (verdict == FRAME_PARTIAL && finding.partial == 0)
            finding.partial = size - at;
        /* What looks like a frame inside a reply under way is that reply's data. */
        if (verdict == FRAME_PARTIAL && !final)
            break;
        finding.damaged |= verdict == FRAME_DAMAGED;
        finding.noise_bytes++;
        at++;
    }
    return finding;
}

static struct byte_range find_echo(const struct exchange *exchange, const uint8_t *bytes, size_t size)
{
    const size_t length = exchange->request_size;
    if (length < DISTINCT_FRAME_SIZE && size > length + SHORT_ECHO_SLACK)
        size = length + SHORT_ECHO_SLACK;
    const uint8_t *echo = length > 0 ? memmem(bytes, size, exchange->request, length) : NULL;
    return echo ? (struct byte_range){(size_t)(echo - bytes), length} : (struct byte_range){0};
}

/* Whether the reply lies within an echo that is still arriving. */
static bool is_in_unfinished_echo(const struct exchange *exchange, const uint8_t *bytes, size_t size,
                                  struct byte_range reply)
{
    for (size_t start = 0; start <= reply.offset; start++) {
        const size_t heard = size - start;
        if (heard < exchange->request_size && memcmp(bytes + start, exchange->request, heard) == 0)
            return true;
    }
    return false;
}

static struct finding find_without_echo(const struct exchange *exchange, enum echo echo, const uint8_t *bytes,
                                        size_t size, bool final)
{
    struct finding finding = slide(exchange, bytes, 0, size, final);
    if (finding.reply.size == 0 || echo == ECHO_ABSENT || exchange->request_size == 0)
        return finding;
    const bool doubtful = is_in_unfinished_echo(exchange, bytes, size, finding.reply);
    if (echo == ECHO_UNKNOWN && doubtful && !final) {
        finding.tentative = true;
        finding.reply.size = 0;
    } else if (echo == ECHO_PRESENT && (doubtful || finding.reply.size < DISTINCT_FRAME_SIZE)) {
        finding.noise_bytes += finding.reply.size;
        finding.reply.size = 0;
    }
    return finding;
}

struct finding find_reply(const struct exchange *exchange, enum echo echo, const uint8_t *bytes, size_t size,
                          bool final)
{
    struct finding plain = {0};
    if (echo == ECHO_ABSENT) {
        plain = slide(exchange, bytes, 0, size, final);
        if (plain.reply.size > 0 && plain.reply.offset == 0)
            return plain;
    }
    const struct byte_range copy = find_echo(exchange, bytes, size);
    if (copy.size == 0)
        return echo == ECHO_ABSENT ? plain : find_without_echo(exchange, echo, bytes, size, final);

    const size_t copy_end = copy.offset + copy.size;
    const bool is_distinct = copy.size >= DISTINCT_FRAME_SIZE;
    if (echo == ECHO_ABSENT && (plain.reply.size > 0 ? plain.reply.offset < copy_end : !is_distinct))
        return plain;

    struct finding finding = slide(exchange, bytes, copy_end, size, final);
    if (finding.reply.size == 0 && final && echo == ECHO_UNKNOWN && !is_distinct) {
        /* The reply itself may begin with the bytes of so short a request. */
        plain = slide(exchange, bytes, 0, size, final);
        if (plain.reply.size > copy.size)
            return plain;
    }
    finding.echo = copy;
    finding.noise_bytes += copy.offset;
    return finding;
}

enum echo learn_echo(const struct exchange *exchange, enum echo echo, const struct finding *finding)
{
    const bool answered = finding->reply.size > 0;
    if (finding->echo.size >= DISTINCT_FRAME_SIZE || (finding->echo.size > 1 && answered))
        return ECHO_PRESENT;
    if (finding->echo.size > 0)
        return answered ? echo : ECHO_UNKNOWN;
    if (exchange->request_size == 0 || finding->reply.size < DISTINCT_FRAME_SIZE)
        return echo;
    /* One missing echo may be a garbled one. */
    return echo == ECHO_PRESENT ? ECHO_UNKNOWN : ECHO_ABSENT;
}
