/* The table of deflated texts. Equal texts deflate to equal bytes, by which they are found. */
#include "packed_body.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/memory.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#define PACKING_LEVEL 2
#define BUCKETS 1024

struct packed_body {
    struct packed_body *next; /* in its bucket */
    size_t bucket, users, size;
    Bytef bytes[];
};

static pthread_mutex_t table_lock = PTHREAD_MUTEX_INITIALIZER;
static struct packed_body *buckets[BUCKETS];

static struct packed_body *find_or_add(const Bytef *bytes, size_t size)
{
    const size_t bucket = (size_t)(bytes_hash(BYTES_HASH_START, bytes, size) % BUCKETS);
    pthread_mutex_lock(&table_lock);
    struct packed_body *body = buckets[bucket];
    while (body && (body->size != size || memcmp(body->bytes, bytes, size) != 0))
        body = body->next;
    if (!body) {
        body = memory_resize(NULL, 1, sizeof *body + size);
        *body = (struct packed_body){.next = buckets[bucket], .bucket = bucket, .size = size};
        memcpy(body->bytes, bytes, size);
        buckets[bucket] = body;
    }
    body->users++;
    pthread_mutex_unlock(&table_lock);
    return body;
}

struct packed_body *packed_body_take(const char *text, size_t size)
{
    /* zlib takes 300 KB, and thousands of threads may want it at once. */
    static pthread_mutex_t one_at_a_time = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&one_at_a_time);
    uLongf packed_size = compressBound(size);
    Bytef *bytes = memory_resize(NULL, 1, packed_size);
    const bool is_packed = compress2(bytes, &packed_size, (const Bytef *)text, size, PACKING_LEVEL) == Z_OK;
    struct packed_body *body = is_packed ? find_or_add(bytes, packed_size) : NULL;
    free(bytes);
    pthread_mutex_unlock(&one_at_a_time);
    return body;
}

void packed_body_release(struct packed_body *body)
{
    if (!body)
        return;
    pthread_mutex_lock(&table_lock);
    if (--body->users == 0) {
        struct packed_body **link = &buckets[body->bucket];
        while (*link != body)
            link = &(*link)->next;
        *link = body->next;
        free(body);
    }
    pthread_mutex_unlock(&table_lock);
}

void packed_body_unpack(const struct packed_body *body, char *text, size_t size)
{
    if (uncompress((Bytef *)text, &(uLongf){size}, body->bytes, body->size) != Z_OK)
        abort(); /* out of memory */
}
