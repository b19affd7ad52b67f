/* Payloads that are shared by counting references, and packed where they lie unused for long. */
#include "heat2mqtt/store/live_changes.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#define PACKING_LEVEL 2

struct shared_payload *shared_payload_new(const struct buffer *payload)
{
    struct shared_payload *shared = memory_resize(NULL, 1, sizeof *shared + payload->size + 1);
    atomic_init(&shared->references, 1);
    shared->utc = clock_utc();
    shared->size = payload->size;
    shared->packed_size = 0;
    memcpy(shared->text, buffer_string(payload), payload->size + 1);
    return shared;
}

struct shared_payload *shared_payload_retain(struct shared_payload *shared)
{
    if (shared)
        shared->references++;
    return shared;
}

void shared_payload_release(struct shared_payload *shared)
{
    if (shared && --shared->references == 0)
        free(shared);
}

struct shared_payload *shared_payload_new_packed(const struct buffer *payload)
{
    /* Packing takes 300 KB, and thousands of threads may want it at once. */
    static pthread_mutex_t one_at_a_time = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&one_at_a_time);
    uLongf size = compressBound(payload->size);
    Bytef *bytes = memory_zeroed(1, size + 1);
    const bool is_packed =
        compress2(bytes, &size, (const Bytef *)buffer_string(payload), payload->size, PACKING_LEVEL) == Z_OK;
    struct shared_payload *shared =
        shared_payload_new(is_packed ? &(struct buffer){.data = (char *)bytes, .size = size} : payload);
    shared->size = payload->size;
    shared->packed_size = is_packed ? size : 0;
    free(bytes);
    pthread_mutex_unlock(&one_at_a_time);
    return shared;
}

struct shared_payload *shared_payload_open(struct shared_payload *shared)
{
    if (!shared || shared->packed_size == 0)
        return shared_payload_retain(shared);
    struct shared_payload *plain = memory_zeroed(1, sizeof *plain + shared->size + 1);
    uLongf size = shared->size;
    atomic_init(&plain->references, 1);
    plain->utc = shared->utc;
    plain->size = shared->size;
    if (uncompress((Bytef *)plain->text, &size, (const Bytef *)shared->text, shared->packed_size) != Z_OK)
        abort(); /* out of memory */
    return plain;
}
