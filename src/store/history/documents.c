/* Stores documents and layouts in two compressed copies. */
#include "documents.h"

#include "heat2mqtt/util/bytes.h"

#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#define ID_SIZE 6
#define DOCUMENT_MAX_SIZE (4 * 1024 * 1024)

/* Each half is the size of the bytes, and then zlib's stream of them, which has a checksum. */
static void seal(struct buffer *out, const struct buffer *bytes)
{
    uLongf size = compressBound((uLong)bytes->size);
    Bytef *deflated = memory_resize(NULL, size, 1);
    if (compress(deflated, &size, (const Bytef *)bytes->data, (uLong)bytes->size) != Z_OK)
        abort(); /* out of memory */
    for (int copy = 0; copy < 2; copy++) {
        pack_count(out, bytes->size);
        buffer_append(out, deflated, size);
    }
    free(deflated);
}

/* The bytes, to be freed; NULL when both halves are damaged. */
static uint8_t *unseal(struct blob blob, struct unpacker *content)
{
    for (size_t copy = 0; copy < 2; copy++) {
        struct unpacker half = {{blob.bytes + copy * (blob.size / 2), blob.size / 2}, false};
        const uint64_t stated = unpack_count(&half);
        if (half.is_broken || stated > DOCUMENT_MAX_SIZE)
            continue;
        uLongf size = (uLongf)stated;
        uint8_t *bytes = memory_resize(NULL, size, 1);
        if (uncompress(bytes, &size, half.rest.bytes, (uLong)half.rest.size) == Z_OK && size == stated) {
            *content = (struct unpacker){{bytes, size}, false};
            return bytes;
        }
        free(bytes);
    }
    return NULL;
}

static void pack_whole(struct buffer *out, const struct values *values)
{
    pack_layout(out, values);
    pack_values(out, values);
}

void document_pack(struct buffer *out, const struct values *values)
{
    struct buffer bytes = {0};
    pack_whole(&bytes, values);
    seal(out, &bytes);
    buffer_free(&bytes);
}

/* A layout is a document that ends before its values. */
static bool unpack_content(struct unpacker *content, struct values *values)
{
    unpack_layout(content, values);
    if (content->rest.size > 0)
        unpack_values(content, values);
    if (content->is_broken)
        values_clear(values);
    return !content->is_broken;
}

bool document_unpack(struct blob blob, struct values *values)
{
    struct unpacker content;
    uint8_t *bytes = unseal(blob, &content);
    const bool is_sound = bytes && unpack_content(&content, values);
    free(bytes);
    return is_sound;
}

/* Never 0. */
static int64_t id_of(const void *bytes, size_t size)
{
    return (int64_t)(bytes_hash(BYTES_HASH_START, bytes, size) >> (65 - 8 * ID_SIZE) | 1);
}

static uint8_t *load(struct database *database, int64_t id, struct unpacker *content)
{
    sqlite3_stmt *row = database_query(database, "SELECT document FROM shared WHERE id = ?", "i", id);
    return database_row(database, row) ? unseal(database_blob(row, 0), content) : NULL;
}

/* One that has been damaged is mended by the next row that needs it. */
static int64_t share(struct database *database, const struct buffer *bytes)
{
    struct unpacker content;
    const int64_t id = id_of(bytes->data, bytes->size);
    uint8_t *stored = load(database, id, &content);
    if (!stored) {
        struct buffer sealed = {0};
        seal(&sealed, bytes);
        database_run(database, "REPLACE INTO shared VALUES (?, ?)", "ib", id, (const void *)sealed.data,
                     sealed.size);
        buffer_free(&sealed);
    }
    free(stored);
    return id;
}

int64_t document_share(struct database *database, const struct values *values)
{
    struct buffer bytes = {0};
    pack_whole(&bytes, values);
    const int64_t id = share(database, &bytes);
    buffer_free(&bytes);
    return id;
}

bool document_load_shared(struct database *database, int64_t id, struct values *values)
{
    struct unpacker content;
    uint8_t *bytes = load(database, id, &content);
    const bool is_sound = bytes && id_of(bytes, content.rest.size) == id && unpack_content(&content, values);
    free(bytes);
    return is_sound;
}

void layouts_free(struct layouts *layouts)
{
    for (size_t i = 0; i < LAYOUTS_CACHED; i++)
        values_free(&layouts->items[i].values);
}

void layouts_pack(struct database *database, struct buffer *out, const struct values *values)
{
    struct buffer layout = {0};
    pack_layout(&layout, values);
    pack_fixed(out, (uint64_t)share(database, &layout), ID_SIZE);
    pack_values(out, values);
    buffer_free(&layout);
}

static const struct values *find_layout(struct layouts *layouts, struct database *database, int64_t id)
{
    for (size_t i = 0; i < LAYOUTS_CACHED; i++) {
        if (layouts->items[i].id == id)
            return &layouts->items[i].values;
    }
    const size_t slot = layouts->next++ % LAYOUTS_CACHED;
    layouts->items[slot].id = document_load_shared(database, id, &layouts->items[slot].values) ? id : 0;
    return layouts->items[slot].id ? &layouts->items[slot].values : NULL;
}

int64_t layouts_unpack(struct layouts *layouts, struct database *database, struct unpacker *in,
                       struct values *values)
{
    const int64_t id = (int64_t)unpack_fixed(in, ID_SIZE);
    const struct values *layout = id ? find_layout(layouts, database, id) : NULL;
    if (values)
        values_clear(values);
    if (!layout || !values)
        return layout ? id : 0;
    values_reserve(values, layout->count);
    values->count = layout->count;
    if (layout->count > 0)
        memcpy(values->items, layout->items, layout->count * sizeof *layout->items);
    unpack_values(in, values);
    return in->is_broken ? 0 : id;
}
