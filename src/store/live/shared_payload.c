/* Payloads that are shared by counting references, and packed where they lie unused for long. */
#include "heat2mqtt/store/live_changes.h"

#include "deflated.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/interned.h"
#include "heat2mqtt/util/memory.h"

#include <stdlib.h>
#include <string.h>

/* The caller fills `text`. */
static struct shared_payload *allocate(size_t text_size, int64_t utc)
{
    struct shared_payload *shared = memory_resize(NULL, 1, sizeof *shared + text_size + 1);
    atomic_init(&shared->references, 1);
    shared->utc = utc;
    shared->size = text_size;
    shared->body = NULL;
    shared->text[text_size] = '\0';
    return shared;
}

struct shared_payload *shared_payload_new(const struct buffer *payload)
{
    struct shared_payload *shared = allocate(payload->size, clock_utc());
    memcpy(shared->text, buffer_string(payload), payload->size);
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
    if (!shared || --shared->references > 0)
        return;
    interned_release(shared->body);
    free(shared);
}

/* A name, a serial number or a time comes before the first inner object, and stays in `text`. From there on,
 * like meters have the same `meta`. */
struct shared_payload *shared_payload_new_packed(const struct buffer *payload)
{
    const char *text = buffer_string(payload);
    const char *inner = strstr(text, ":{");
    const size_t head_size = inner ? (size_t)(inner + 1 - text) : 0;
    const uint8_t *body = deflated_take(text + head_size, payload->size - head_size);
    if (!body)
        return shared_payload_new(payload);
    struct shared_payload *shared = allocate(head_size, clock_utc());
    memcpy(shared->text, text, head_size);
    shared->size = payload->size;
    shared->body = body;
    return shared;
}

struct shared_payload *shared_payload_open(struct shared_payload *shared)
{
    if (!shared || !shared->body)
        return shared_payload_retain(shared);
    const size_t head_size = strlen(shared->text);
    struct shared_payload *plain = allocate(shared->size, shared->utc);
    memcpy(plain->text, shared->text, head_size);
    deflated_read(shared->body, plain->text + head_size, shared->size - head_size);
    return plain;
}
