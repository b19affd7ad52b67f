/* Reads a file of the zone database: TZif, as in RFC 8536. */
#include "offsets.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_FILE_SIZE 65536 /* the largest real one has 4 KiB */
#define HEADER_SIZE 44
#define COUNTS_POSITION 20
#define TYPE_SIZE 6

/* A header and its data. A file has one with times of 4 bytes, and since version 2 another with 8. */
struct zone_block {
    size_t time_size, time_count, type_count;
    const uint8_t *times, *type_indexes, *types, *end;
};

static bool find_block(const uint8_t *start, const uint8_t *end, size_t time_size, struct zone_block *block)
{
    enum { UT_FLAGS, STANDARD_FLAGS, LEAP_SECONDS, TIMES, TYPES, CHARACTERS, COUNTS };
    const size_t sizes[COUNTS] = {1, 1, time_size + 4, time_size + 1, TYPE_SIZE, 1};
    uint32_t counts[COUNTS];
    uint64_t size = HEADER_SIZE;
    if (end - start < HEADER_SIZE || memcmp(start, "TZif", 4) != 0)
        return false;
    for (size_t i = 0; i < COUNTS; i++) {
        counts[i] = bytes_be32(start + COUNTS_POSITION + 4 * i);
        size += (uint64_t)counts[i] * sizes[i];
    }
    if (size > (uint64_t)(end - start) || counts[TYPES] == 0)
        return false;
    *block = (struct zone_block){.time_size = time_size,
                                 .time_count = counts[TIMES],
                                 .type_count = counts[TYPES],
                                 .times = start + HEADER_SIZE,
                                 .end = start + size};
    block->type_indexes = block->times + block->time_count * time_size;
    block->types = block->type_indexes + block->time_count;
    for (size_t i = 0; i < block->time_count; i++) {
        if (block->type_indexes[i] >= block->type_count)
            return false;
    }
    return true;
}

static int64_t time_at(const struct zone_block *block, size_t index)
{
    const uint8_t *bytes = block->times + index * block->time_size;
    const int64_t high = (int32_t)bytes_be32(bytes);
    return block->time_size == 4 ? high : high * (INT64_C(1) << 32) + bytes_be32(bytes + 4);
}

static int64_t offset_of_type(const struct zone_block *block, size_t type)
{
    return (int32_t)bytes_be32(block->types + type * TYPE_SIZE);
}

/* A NUL follows the bytes. */
static bool parse(struct offsets *offsets, const uint8_t *bytes, const uint8_t *end)
{
    struct zone_block block;
    if (!find_block(bytes, end, 4, &block) || (bytes[4] >= '2' && !find_block(block.end, end, 8, &block)))
        return false;
    int64_t last_utc = 0;
    offsets_add(offsets, 0, offset_of_type(&block, 0));
    for (size_t i = 0; i < block.time_count; i++) {
        last_utc = time_at(&block, i);
        offsets_add(offsets, last_utc, offset_of_type(&block, block.type_indexes[i]));
    }
    /* The last line has the rule for later times. Where it is empty, the last offset stays. */
    if (*block.end == '\n')
        offsets_add_rule(offsets, (const char *)block.end + 1, last_utc);
    return true;
}

bool offsets_read_file(struct offsets *offsets, const char *path)
{
    FILE *file = fopen(path, "rbe");
    if (!file)
        return false;
    uint8_t *bytes = memory_zeroed(MAX_FILE_SIZE + 1, 1);
    const size_t size = fread(bytes, 1, MAX_FILE_SIZE, file);
    fclose(file);
    const bool is_sound = parse(offsets, bytes, bytes + size);
    free(bytes);
    return is_sound;
}
