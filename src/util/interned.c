/* The table of shared copies. */
#include "heat2mqtt/util/interned.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/memory.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define BUCKETS 1024

struct interned {
    struct interned *next; /* in its bucket */
    size_t bucket, users, size;
    unsigned char bytes[];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct interned *buckets[BUCKETS];

static struct interned *entry_of(const void *copy)
{
    return (struct interned *)((const char *)copy - offsetof(struct interned, bytes));
}

/* Each reading brings a kilobyte of names, so they are taken eight bytes at a time. The last few do not
 * count. */
static size_t bucket_of(const unsigned char *bytes, size_t size)
{
    uint64_t sum = size, word = 0;
    for (size_t at = 0; at + sizeof word <= size; at += sizeof word) {
        memcpy(&word, bytes + at, sizeof word);
        sum = (sum << 7 | sum >> 57) + word;
    }
    return (size_t)(bytes_hash(BYTES_HASH_START, &sum, sizeof sum) % BUCKETS);
}

const void *interned_take(const void *bytes, size_t size)
{
    const size_t bucket = bucket_of(bytes, size);
    pthread_mutex_lock(&lock);
    struct interned *entry = buckets[bucket];
    while (entry && (entry->size != size || memcmp(entry->bytes, bytes, size) != 0))
        entry = entry->next;
    if (!entry) {
        entry = memory_resize(NULL, 1, sizeof *entry + size);
        *entry = (struct interned){.next = buckets[bucket], .bucket = bucket, .size = size};
        memcpy(entry->bytes, bytes, size);
        buckets[bucket] = entry;
    }
    entry->users++;
    pthread_mutex_unlock(&lock);
    return entry->bytes;
}

void interned_release(const void *copy)
{
    if (!copy)
        return;
    struct interned *entry = entry_of(copy);
    pthread_mutex_lock(&lock);
    if (--entry->users == 0) {
        struct interned **link = &buckets[entry->bucket];
        while (*link != entry)
            link = &(*link)->next;
        *link = entry->next;
        free(entry);
    }
    pthread_mutex_unlock(&lock);
}

size_t interned_size(const void *copy)
{
    return entry_of(copy)->size;
}
