/* A TVK's USB-stick file; the byte order of its own numbers is told from the block sizes.
 *
 *   "DEVDAT", version, number of sets
 *   for each set: kind (2), block size (2), blocks (2)
 *   the sets' data, in that order */
#include "tvk_file.h"

#include "tvk.h"

#include "heat2mqtt/util/bytes.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum { MAGIC_SIZE = 6, SET_COUNT_OFFSET = 7, HEADER_SIZE = 8, DESCRIPTOR_SIZE = 6 };
enum {
    KIND_IDENTITY = 0x00,
    KIND_HOLDING = 0x03,
    KIND_INPUT = 0x04,
    KIND_PAGES = 0x10,
    KIND_JOURNALS = 0x20
};
enum { PAGED_ARCHIVES = 5, JOURNALS = 2 };

/* Where a set of this kind goes, and its block size; NULL for a kind that is passed over. */
static struct tvk_file_set *place_of(struct tvk_file *file, unsigned kind, uint32_t *block_size)
{
    if (kind == KIND_IDENTITY) {
        *block_size = TVK_ID_SIZE;
        return &file->identity;
    }
    if (kind == KIND_HOLDING || kind == KIND_INPUT) {
        *block_size = 2;
        return kind == KIND_INPUT ? &file->input : &file->holding;
    }
    if (kind >= KIND_PAGES && kind < KIND_PAGES + PAGED_ARCHIVES) {
        *block_size = TVK_PAGE_SIZE;
        return &file->archives[kind - KIND_PAGES];
    }
    if (kind >= KIND_JOURNALS && kind < KIND_JOURNALS + JOURNALS) {
        *block_size = TVK_ENTRY_SIZE;
        return &file->archives[PAGED_ARCHIVES + kind - KIND_JOURNALS];
    }
    return NULL;
}

static enum status truncated(size_t size, const char *part, uint64_t end, struct error *error)
{
    return error_set(
        error, STATUS_FAILED,
        "offset %zu: the file is truncated: it ends inside %s, which should run to offset %" PRIu64
        "; copy it from the meter again",
        size, part, end);
}

static uint16_t number_at(const uint8_t *bytes, bool high_first)
{
    return high_first ? bytes_be16(bytes) : bytes_le16(bytes);
}

/* Whether the first set, read that way, is of a known kind and has that kind's block size. */
static bool is_big_endian(const uint8_t *bytes, size_t size)
{
    struct tvk_file unused;
    uint32_t block_size = 0;
    return size >= HEADER_SIZE + DESCRIPTOR_SIZE &&
           place_of(&unused, bytes_be16(bytes + HEADER_SIZE), &block_size) &&
           bytes_be16(bytes + HEADER_SIZE + 2) == block_size;
}

/* Takes the set that `descriptor` describes, and moves *offset past its data. */
static enum status parse_set(const uint8_t *bytes, size_t size, size_t descriptor, size_t *offset,
                             struct tvk_file *file, struct error *error)
{
    const bool order = is_big_endian(bytes, size);
    const unsigned kind = number_at(bytes + descriptor, order);
    const struct tvk_file_set set = {.bytes = bytes + *offset,
                                     .offset = *offset,
                                     .block_size = number_at(bytes + descriptor + 2, order),
                                     .blocks = number_at(bytes + descriptor + 4, order)};
    uint32_t block_size = 0;
    struct tvk_file_set *place = place_of(file, kind, &block_size);
    if (place && set.blocks > 0 && set.block_size != block_size)
        return error_set(error, STATUS_FAILED,
                         "offset %zu: data set 0x%02X has blocks of %" PRIu32
                         " bytes, where a TVK's have %" PRIu32
                         "; the file is damaged, or from another device",
                         descriptor + 2, kind, set.block_size, block_size);
    if (place && place->bytes)
        return error_set(error, STATUS_FAILED, "offset %zu: data set 0x%02X comes twice; the file is damaged",
                         descriptor, kind);
    const uint64_t end = *offset + (uint64_t)set.block_size * set.blocks;
    if (end > size) {
        char part[32];
        snprintf(part, sizeof part, "data set 0x%02X", kind);
        return truncated(size, part, end, error);
    }
    if (place)
        *place = set;
    *offset = (size_t)end;
    return STATUS_OK;
}

enum status tvk_file_parse(const uint8_t *bytes, size_t size, struct tvk_file *file, struct error *error)
{
    *file = (struct tvk_file){0};
    if (size > 0 && memcmp(bytes, "DEVDAT", size < MAGIC_SIZE ? size : MAGIC_SIZE) != 0)
        return error_set(error, STATUS_FAILED,
                         "offset 0: not a TVK's USB-stick file, which starts with \"DEVDAT\"");
    if (size < HEADER_SIZE)
        return truncated(size, "the DEVDAT header", HEADER_SIZE, error);
    const size_t data = HEADER_SIZE + (size_t)bytes[SET_COUNT_OFFSET] * DESCRIPTOR_SIZE;
    if (size < data)
        return truncated(size, "the list of data sets", data, error);
    size_t offset = data;
    for (size_t descriptor = HEADER_SIZE; descriptor < data; descriptor += DESCRIPTOR_SIZE)
        if (parse_set(bytes, size, descriptor, &offset, file, error) != STATUS_OK)
            return error->status;
    struct identity identity;
    if (file->identity.blocks > 0 && !tvk_parse_id(file->identity.bytes, TVK_ID_SIZE, &identity))
        return error_set(error, STATUS_FAILED,
                         "offset %zu: the file is from another device than a TVK-01 or TVK-02",
                         file->identity.offset);
    return STATUS_OK;
}
