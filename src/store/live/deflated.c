/* Deflates a payload against the first that looked like it. Like meters differ in their values and not in
 * their names, so little more than the values is left. */
#include "deflated.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/interned.h"
#include "heat2mqtt/util/memory.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define ZLIB_CONST
#include <zlib.h>

#define LEVEL 4
#define MAX_SAMPLES 32
#define LONGEST_SAMPLE 32000 /* zlib looks no farther back */
#define SIZE_STEP 2048
#define NO_SAMPLE MAX_SAMPLES

/* A sample never changes once it is there. The first byte of a deflated text is the number of its sample. */
static struct deflate_sample {
    uint64_t look;
    Bytef *text;
    uInt size;
} samples[MAX_SAMPLES];

/* Texts look alike when they have the same first name and about the same size. */
static uint8_t sample_for(const char *text, size_t size)
{
    const char *colon = strchr(text, ':');
    const uint64_t look = bytes_hash(size / SIZE_STEP, text, colon ? (size_t)(colon - text) : 0);
    for (uint8_t i = 0; size <= LONGEST_SAMPLE && i < MAX_SAMPLES; i++) {
        if (!samples[i].text)
            samples[i] = (struct deflate_sample){look, memory_copy(text, size), (uInt)size};
        if (samples[i].look == look)
            return i;
    }
    return NO_SAMPLE;
}

static const uint8_t *deflate_with(z_stream *stream, const char *text, size_t size)
{
    const uint8_t number = sample_for(text, size);
    if (number != NO_SAMPLE)
        deflateSetDictionary(stream, samples[number].text, samples[number].size);
    stream->next_in = (const Bytef *)text;
    stream->avail_in = (uInt)size;
    stream->avail_out = (uInt)deflateBound(stream, size);
    uint8_t *bytes = memory_resize(NULL, 1, 1 + (size_t)stream->avail_out);
    bytes[0] = number;
    stream->next_out = bytes + 1;
    const bool is_whole = deflate(stream, Z_FINISH) == Z_STREAM_END;
    const uint8_t *deflated = is_whole ? interned_take(bytes, 1 + stream->total_out) : NULL;
    free(bytes);
    return deflated;
}

const uint8_t *deflated_take(const char *text, size_t size)
{
    /* zlib takes 300 KB, and thousands of threads may want it at once. This guards new samples too. */
    static pthread_mutex_t one_at_a_time = PTHREAD_MUTEX_INITIALIZER;
    z_stream stream = {0};
    pthread_mutex_lock(&one_at_a_time);
    const uint8_t *deflated = deflateInit(&stream, LEVEL) == Z_OK ? deflate_with(&stream, text, size) : NULL;
    deflateEnd(&stream);
    pthread_mutex_unlock(&one_at_a_time);
    return deflated;
}

void deflated_read(const uint8_t *deflated, char *text, size_t size)
{
    z_stream stream = {.next_in = deflated + 1,
                       .avail_in = (uInt)interned_size(deflated) - 1,
                       .next_out = (Bytef *)text,
                       .avail_out = (uInt)size};
    int code = inflateInit(&stream);
    if (code == Z_OK)
        code = inflate(&stream, Z_FINISH);
    if (code == Z_NEED_DICT &&
        inflateSetDictionary(&stream, samples[*deflated].text, samples[*deflated].size) == Z_OK)
        code = inflate(&stream, Z_FINISH);
    if (code != Z_STREAM_END)
        abort(); /* out of memory */
    inflateEnd(&stream);
}
