/* What the fuzz targets share. Beside the sanitizers, they check what they get with `require`. */
#pragma once

#include "heat2mqtt/meter/meter.h"
#include "heat2mqtt/util/buffer.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

_Noreturn void fuzz_fail(const char *what, const char *detail);
#define require(condition) ((condition) ? (void)0 : fuzz_fail("broken", #condition))
/* One object in UTF-8, with no key twice. Empties the buffer. */
void require_json(struct buffer *text);
/* An error has a text, and it is UTF-8. */
void require_message(const struct error *error);

/* The part of an input not yet used. Past its end come zeros. */
struct input {
    const uint8_t *data;
    size_t size;
};

uint8_t input_byte(struct input *input);
void input_bytes(struct input *input, uint8_t *out, size_t size);

/* For a built-in model at address 1, in a zone with daylight saving. */
struct meter_options fuzz_options(const char *model);
/* The same for any number: 0 to 4 are tsrv043, tvk, alfalog100m, etr02m and im2300. */
struct meter_options fuzz_options_at(size_t number);

/* Both write every payload that they can, and require it to be JSON. */
void fuzz_payloads(const struct meter *meter);
void fuzz_record(const struct meter *meter, const struct archive *archive, const uint8_t *raw);
