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

static uint64_t hash_byte(uint64_t hash, uint8_t byte)
{
    return (hash ^ byte) * UINT64_C(0x100000001B3);
}

uint64_t bytes_hash(uint64_t hash, const void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        hash = hash_byte(hash, ((const uint8_t *)bytes)[i]);
    return hash;
}

void bytes_hash_abreast(struct hash_lane lanes[HASH_LANES])
{
    size_t common = SIZE_MAX;
    for (size_t i = 0; i < HASH_LANES; i++)
        common = lanes[i].size < common ? lanes[i].size : common;
    uint64_t a = lanes[0].hash, b = lanes[1].hash, c = lanes[2].hash, d = lanes[3].hash;
    for (size_t at = 0; at < common; at++) {
        a = hash_byte(a, lanes[0].bytes[at]);
        b = hash_byte(b, lanes[1].bytes[at]);
        c = hash_byte(c, lanes[2].bytes[at]);
        d = hash_byte(d, lanes[3].bytes[at]);
    }
    const uint64_t reached[HASH_LANES] = {a, b, c, d};
    for (size_t i = 0; i < HASH_LANES; i++)
        lanes[i].hash = bytes_hash(reached[i], lanes[i].bytes + common, lanes[i].size - common);
}

uint64_t bytes_hash_text(uint64_t hash, const char *text)
{
    return bytes_hash(hash, text, strlen(text) + 1);
}
