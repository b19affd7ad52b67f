/* Makes a shared access signature: HMAC-SHA256 of the device's address, a line feed and the expiry. */
#include "sas_token.h"

#include <ctype.h>
#include <inttypes.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <string.h>

#define KEY_TEXT_MAX 88

void url_encode(const char *text, size_t size, struct buffer *out)
{
    for (size_t i = 0; i < size && text[i]; i++) {
        const unsigned char byte = (unsigned char)text[i];
        buffer_format(out, byte < 0x80 && (isalnum(byte) || strchr("-._~", byte)) ? "%c" : "%%%02X", byte);
    }
}

static void append_signature(const char *key_text, const struct buffer *text, struct buffer *out)
{
    unsigned char key[KEY_TEXT_MAX / 4 * 3] = {0};
    const size_t length = strnlen(key_text, KEY_TEXT_MAX);
    EVP_DecodeBlock(key, (const unsigned char *)key_text, (int)length);
    unsigned char digest[EVP_MAX_MD_SIZE];
    unsigned size = 0;
    HMAC(EVP_sha256(), key, (int)(strcspn(key_text, "=") * 3 / 4), (const unsigned char *)text->data,
         text->size, digest, &size);
    OPENSSL_cleanse(key, sizeof key);
    char signature[2 * EVP_MAX_MD_SIZE];
    EVP_EncodeBlock((unsigned char *)signature, digest, (int)size);
    url_encode(signature, sizeof signature, out);
}

void sas_token(const char *host, const char *device, const char *key, int64_t expiry, struct buffer *out)
{
    struct buffer text = {0};
    url_encode(host, SIZE_MAX, &text);
    url_encode("/devices/", SIZE_MAX, &text);
    url_encode(device, SIZE_MAX, &text);
    buffer_format(out, "SharedAccessSignature sr=%s&sig=", text.data);
    buffer_format(&text, "\n%" PRId64, expiry);
    append_signature(key, &text, out);
    buffer_format(out, "&se=%" PRId64, expiry);
    buffer_free(&text);
}
