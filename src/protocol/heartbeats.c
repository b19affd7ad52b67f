/* Finds a reply that has a modem's heartbeats in it. A meter's data may hold the same bytes, so only the
 * checksum can tell which of them to take out. */
#include "finder.h"

#include "heat2mqtt/util/memory.h"

#include <stdlib.h>
#include <string.h>

#define MAX_SIGHTINGS 64
/* With so few, every choice is tried. With more, only those where one alone differs from the rest. */
#define MAX_FOR_ALL_CHOICES 6

struct sightings {
    struct sighting {
        uint16_t offset, size;
    } at[MAX_SIGHTINGS];
    size_t count;
};

static size_t heartbeat_size(const struct wire *wire, const uint8_t *bytes, size_t available)
{
    size_t longest = 0;
    for (const struct heartbeat *beat = wire->heartbeats; beat < wire->heartbeats + wire->heartbeat_count;
         beat++) {
        if (beat->size > longest && beat->size <= available && memcmp(bytes, beat->bytes, beat->size) == 0)
            longest = beat->size;
    }
    return longest;
}

static void sight(const struct wire *wire, const uint8_t *bytes, size_t size, struct sightings *sightings)
{
    sightings->count = 0;
    for (size_t at = 0; at < size && wire->heartbeat_count > 0 && sightings->count < MAX_SIGHTINGS;) {
        const size_t length = heartbeat_size(wire, bytes + at, size - at);
        if (length > 0)
            sightings->at[sightings->count++] = (struct sighting){(uint16_t)at, (uint16_t)length};
        at += length > 0 ? length : 1;
    }
}

/* A real heartbeat is a piece of its own, or an id at the start of one, or has run into its neighbour. */
enum place { PLACE_WHOLE_PIECE, PLACE_START, PLACE_END, PLACE_EITHER_END, PLACES };

static size_t heartbeat_at_end(const struct wire *wire, const uint8_t *bytes, size_t size)
{
    for (size_t at = 0; at < size; at++) {
        if (heartbeat_size(wire, bytes + at, size - at) == size - at)
            return size - at;
    }
    return 0;
}

static void add_sighting(struct sightings *sightings, size_t offset, size_t size)
{
    if (size > 0 && sightings->count < MAX_SIGHTINGS)
        sightings->at[sightings->count++] = (struct sighting){(uint16_t)offset, (uint16_t)size};
}

static void sight_in_place(const struct wire *wire, const struct pieces *pieces, enum place place,
                           const uint8_t *bytes, size_t size, struct sightings *sightings)
{
    sightings->count = 0;
    for (size_t i = 0; i < pieces->count; i++) {
        const size_t start = pieces->starts[i], end = i + 1 < pieces->count ? pieces->starts[i + 1] : size;
        if (start >= end || end > size) /* heartbeats were taken out since */
            return;
        const size_t first = heartbeat_size(wire, bytes + start, end - start);
        const bool is_taken = first == end - start || place == PLACE_START || place == PLACE_EITHER_END;
        const size_t rest = is_taken ? start + first : start;
        const size_t last = place >= PLACE_END ? heartbeat_at_end(wire, bytes + rest, end - rest) : 0;
        add_sighting(sightings, start, rest - start);
        add_sighting(sightings, end - last, last);
    }
}

static size_t choice_count(size_t sightings)
{
    return sightings <= MAX_FOR_ALL_CHOICES ? (size_t)1 << sightings : 2 * sightings + 2;
}

/* A bit for each sighting that is taken for data. The first choice has none. */
static uint64_t choice(size_t sightings, size_t number)
{
    if (sightings <= MAX_FOR_ALL_CHOICES)
        return number;
    const uint64_t one = number < 2 ? 0 : UINT64_C(1) << (number / 2 - 1);
    return number % 2 ? ~one : one;
}

/* `out` may be `bytes`. */
static size_t take_out(const struct sightings *sightings, uint64_t kept, const uint8_t *bytes, size_t size,
                       uint8_t *out)
{
    size_t from = 0, length = 0;
    for (size_t i = 0; i < sightings->count; i++) {
        if (kept >> i & 1)
            continue;
        memmove(out + length, bytes + from, sightings->at[i].offset - from);
        length += sightings->at[i].offset - from;
        from = (size_t)sightings->at[i].offset + sightings->at[i].size;
    }
    memmove(out + length, bytes + from, size - from);
    return length + size - from;
}

/* An 8-bit sum fits one wrong choice in 256, so such a reply waits until no more bytes can follow. A last
 * byte that could begin a heartbeat is no reason to: it is never data, and a short call may not outlast the
 * wait. */
static bool is_in_doubt(const struct wire *wire, const struct sightings *sightings, const uint8_t *bytes,
                        size_t size)
{
    for (const struct heartbeat *beat = wire->heartbeats; beat < wire->heartbeats + wire->heartbeat_count;
         beat++) {
        for (size_t start = 2; start < beat->size && start <= size; start++) {
            if (memcmp(bytes + size - start, beat->bytes, start) == 0)
                return true;
        }
    }
    return sightings->count > 0;
}

static struct finding try_choices(const struct exchange *exchange, const struct wire *wire,
                                  const struct sightings *sightings, const uint8_t *bytes, size_t size,
                                  bool final, uint64_t *best)
{
    uint8_t *trial = memory_zeroed(2, size), *reply = trial + size;
    struct finding found = {0};
    for (size_t number = 0; number < choice_count(sightings->count); number++) {
        const uint64_t kept = choice(sightings->count, number);
        const struct finding finding =
            find_reply(exchange, wire->echo, trial, take_out(sightings, kept, bytes, size, trial), final);
        if (number == 0 || (found.reply.size == 0 && finding.reply.size > 0)) {
            found = finding;
            *best = kept;
            memcpy(reply, trial + finding.reply.offset, finding.reply.size);
        } else if (finding.reply.size > 0 &&
                   (finding.reply.size != found.reply.size ||
                    memcmp(reply, trial + finding.reply.offset, found.reply.size) != 0)) {
            found = (struct finding){.damaged = true};
            break;
        }
    }
    free(trial);
    return found;
}

/* Where there were too many choices to try them all. Only a CRC can confirm such a guess: a sum is the same
 * whichever of the sightings are taken out. */
static bool try_places(const struct exchange *exchange, const struct wire *wire, const struct pieces *pieces,
                       uint8_t *bytes, size_t *size, struct finding *found)
{
    uint8_t *trial = memory_zeroed(1, *size);
    bool is_found = false;
    for (enum place place = 0; !is_found && place < PLACES; place++) {
        struct sightings sightings;
        sight_in_place(wire, pieces, place, bytes, *size, &sightings);
        const size_t length = take_out(&sightings, 0, bytes, *size, trial);
        const struct finding finding = find_reply(exchange, wire->echo, trial, length, false);
        is_found = finding.reply.size > 0;
        if (is_found) {
            *found = finding;
            *size = length;
            memcpy(bytes, trial, length);
        }
    }
    free(trial);
    return is_found;
}

struct finding find_reply_among_heartbeats(const struct exchange *exchange, const struct frame_format *format,
                                           const struct wire *wire, const struct pieces *pieces,
                                           uint8_t *bytes, size_t *size, bool final)
{
    struct sightings sightings;
    uint64_t kept = 0;
    sight(wire, bytes, *size, &sightings);
    struct finding finding = sightings.count == 0
                                 ? find_reply(exchange, wire->echo, bytes, *size, final)
                                 : try_choices(exchange, wire, &sightings, bytes, *size, final, &kept);
    if (finding.reply.size == 0 && sightings.count > MAX_FOR_ALL_CHOICES && format->has_crc &&
        try_places(exchange, wire, pieces, bytes, size, &finding))
        return finding;
    /* The heartbeat may be one of those not sighted, and the sum of a text frame holds whichever is taken
     * out. */
    if (format->is_text && sightings.count == MAX_SIGHTINGS && kept != UINT64_MAX && finding.reply.size > 0)
        finding = (struct finding){.damaged = true};
    if (finding.reply.size > 0 && !final && (kept != 0 || sightings.count == 0) && !format->has_crc &&
        !format->is_text && is_in_doubt(wire, &sightings, bytes, *size)) {
        finding.tentative = true;
        finding.reply.size = 0;
    }
    if (finding.reply.size > 0 || final)
        *size = take_out(&sightings, kept, bytes, *size, bytes);
    return finding;
}
