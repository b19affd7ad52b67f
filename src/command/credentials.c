/* Password hashes, signatures and digests. */
#include "heat2mqtt/command/credentials.h"

#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"

#include <crypt.h>
#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

/* SHA-512 crypt needs no memory to speak of; yescrypt would take more than the rest of the gateway. */
#define HASH_METHOD "$6$"
#define HASH_ROUNDS 50000

static void die(const char *cause)
{
    log_error("%s, so no command can be checked", cause);
    abort();
}

struct digest digest_keyed(const void *key, size_t key_size, const void *data, size_t size)
{
    struct digest digest;
    if (!HMAC(EVP_sha256(), key, (int)key_size, data, size, digest.bytes, NULL))
        die("OpenSSL has no HMAC-SHA256");
    return digest;
}

static void wipe(struct buffer *buffer)
{
    if (buffer->data)
        explicit_bzero(buffer->data, buffer->size);
    buffer_free(buffer);
}

struct digest digest_of_texts(const struct digest *key, const char *const *texts, size_t count)
{
    struct buffer joined = {0};
    for (size_t i = 0; i < count; i++) {
        buffer_char(&joined, texts[i] ? '+' : '-');
        buffer_text(&joined, texts[i] ? texts[i] : "");
        buffer_char(&joined, '\0');
    }
    const struct digest digest = digest_keyed(key->bytes, sizeof key->bytes, joined.data, joined.size);
    wipe(&joined);
    return digest;
}

struct digest digest_random(void)
{
    struct digest digest;
    while (getentropy(digest.bytes, sizeof digest.bytes) != 0) {
        if (errno != EINTR)
            die("the kernel gives no random numbers");
    }
    return digest;
}

bool digest_equal(const struct digest *first, const struct digest *second)
{
    return CRYPTO_memcmp(first->bytes, second->bytes, sizeof first->bytes) == 0;
}

bool signature_matches(const char *key, const char *topic, const char *body, const uint8_t *signature)
{
    struct buffer text = {0};
    buffer_text(&text, topic);
    buffer_char(&text, '\n');
    buffer_text(&text, body);
    const struct digest expected = digest_keyed(key, strlen(key), text.data, text.size);
    buffer_free(&text);
    return CRYPTO_memcmp(expected.bytes, signature, sizeof expected.bytes) == 0;
}

static bool run_crypt(const char *password, const char *setting, struct buffer *out)
{
    struct crypt_data *work = memory_zeroed(1, sizeof *work);
    const char *hash = crypt_rn(password, setting, work, sizeof *work);
    if (hash)
        buffer_text(out, hash);
    explicit_bzero(work, sizeof *work);
    free(work);
    return hash != NULL;
}

bool password_matches(const char *password, const char *hash)
{
    struct buffer computed = {0};
    const bool matches = run_crypt(password, hash, &computed) && computed.size == strlen(hash) &&
                         CRYPTO_memcmp(computed.data, hash, computed.size) == 0;
    wipe(&computed);
    return matches;
}

enum status password_hash(const char *password, struct buffer *out, struct error *error)
{
    char setting[CRYPT_GENSALT_OUTPUT_SIZE];
    if (!crypt_gensalt_rn(HASH_METHOD, HASH_ROUNDS, NULL, 0, setting, sizeof setting) ||
        !run_crypt(password, setting, out))
        return error_set(error, STATUS_FAILED, "libcrypt cannot make a SHA-512 hash: %s", strerror(errno));
    return STATUS_OK;
}
