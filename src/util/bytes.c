/* Byte order, checksums and hashes. */
#include "heat2mqtt/util/bytes.h"

#include <string.h>

uint16_t bytes_be16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] << 8 | bytes[1]);
}

uint32_t bytes_be32(const uint8_t *bytes)
{
    return (uint32_t)bytes_be16(bytes) << 16 | bytes_be16(bytes + 2);
}

uint16_t bytes_le16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[1] << 8 | bytes[0]);
}

uint32_t bytes_le32(const uint8_t *bytes)
{
    return (uint32_t)bytes_le16(bytes + 2) << 16 | bytes_le16(bytes);
}

void bytes_put_be16(uint8_t *bytes, uint16_t value)
{
    bytes[0] = (uint8_t)(value >> 8);
    bytes[1] = (uint8_t)value;
}

void bytes_put_be32(uint8_t *bytes, uint32_t value)
{
    bytes_put_be16(bytes, (uint16_t)(value >> 16));
    bytes_put_be16(bytes + 2, (uint16_t)value);
}

void bytes_put_le16(uint8_t *bytes, uint16_t value)
{
    bytes[0] = (uint8_t)value;
    bytes[1] = (uint8_t)(value >> 8);
}

void bytes_put_le32(uint8_t *bytes, uint32_t value)
{
    bytes_put_le16(bytes, (uint16_t)value);
    bytes_put_le16(bytes + 2, (uint16_t)(value >> 16));
}

float bytes_to_float(uint32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

uint32_t bytes_from_float(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

uint8_t bytes_sum(const uint8_t *bytes, size_t size)
{
    uint8_t sum = 0;
    for (size_t i = 0; i < size; i++)
        sum = (uint8_t)(sum + bytes[i]);
    return sum;
}

bool bytes_all(const uint8_t *bytes, size_t size, uint8_t value)
{
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] != value)
            return false;
    }
    return true;
}

uint64_t bytes_hash(uint64_t hash, const void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        hash = (hash ^ ((const uint8_t *)bytes)[i]) * UINT64_C(0x100000001B3);
    return hash;
}

uint64_t bytes_hash_text(uint64_t hash, const char *text)
{
    return bytes_hash(hash, text, strlen(text) + 1);
}
