/* Payloads that are shared by counting references, and packed where they lie unused for long. */
#include "heat2mqtt/store/live_changes.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#define PACKING_LEVEL 2

struct snapshot *snapshot_new(const struct buffer *payload)
{
    struct snapshot *snapshot = memory_resize(NULL, 1, sizeof *snapshot + payload->size + 1);
    atomic_init(&snapshot->references, 1);
    snapshot->utc = clock_utc();
    snapshot->size = payload->size;
    snapshot->packed_size = 0;
    memcpy(snapshot->text, buffer_string(payload), payload->size + 1);
    return snapshot;
}

struct snapshot *snapshot_retain(struct snapshot *snapshot)
{
    if (snapshot)
        snapshot->references++;
    return snapshot;
}

void snapshot_release(struct snapshot *snapshot)
{
    if (snapshot && --snapshot->references == 0)
        free(snapshot);
}

struct snapshot *snapshot_new_packed(const struct buffer *payload)
{
    /* Packing takes 300 KB, and thousands of threads may want it at once. */
    static pthread_mutex_t one_at_a_time = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&one_at_a_time);
    uLongf size = compressBound(payload->size);
    Bytef *bytes = memory_zeroed(1, size + 1);
    const bool is_packed =
        compress2(bytes, &size, (const Bytef *)buffer_string(payload), payload->size, PACKING_LEVEL) == Z_OK;
    struct snapshot *snapshot =
        snapshot_new(is_packed ? &(struct buffer){.data = (char *)bytes, .size = size} : payload);
    snapshot->size = payload->size;
    snapshot->packed_size = is_packed ? size : 0;
    free(bytes);
    pthread_mutex_unlock(&one_at_a_time);
    return snapshot;
}

struct snapshot *snapshot_open(struct snapshot *snapshot)
{
    if (!snapshot || snapshot->packed_size == 0)
        return snapshot_retain(snapshot);
    struct snapshot *plain = memory_zeroed(1, sizeof *plain + snapshot->size + 1);
    uLongf size = snapshot->size;
    atomic_init(&plain->references, 1);
    plain->utc = snapshot->utc;
    plain->size = snapshot->size;
    if (uncompress((Bytef *)plain->text, &size, (const Bytef *)snapshot->text, snapshot->packed_size) != Z_OK)
        abort(); /* out of memory */
    return plain;
}
