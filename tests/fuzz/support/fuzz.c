#include "fuzz.h"

#include "heat2mqtt/archive/record.h"
#include "heat2mqtt/meter/catalog.h"
#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/text.h"

#include <cjson/cJSON.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void fuzz_fail(const char *what, const char *detail)
{
    fprintf(stderr, "%s: %s\n", what, detail);
    abort();
}

static int compare_texts(const void *first, const void *second)
{
    return strcmp(*(const char *const *)first, *(const char *const *)second);
}

static void require_distinct_keys(const cJSON *object)
{
    const char **keys = memory_zeroed((size_t)cJSON_GetArraySize(object) + 1, sizeof *keys);
    size_t count = 0;
    for (const cJSON *member = object->child; member; member = member->next) {
        keys[count++] = member->string;
        if (cJSON_IsObject(member))
            require_distinct_keys(member);
    }
    qsort(keys, count, sizeof *keys, compare_texts);
    for (size_t i = 1; i < count; i++)
        if (strcmp(keys[i - 1], keys[i]) == 0)
            fuzz_fail("a key comes twice", keys[i]);
    free(keys);
}

void require_json(struct buffer *text)
{
    const char *json = buffer_string(text);
    cJSON *tree = cJSON_ParseWithOpts(json, NULL, true);
    if (!cJSON_IsObject(tree) || strlen(json) != text->size || !text_is_utf8(json, text->size))
        fuzz_fail("not a JSON object in UTF-8", json);
    require_distinct_keys(tree);
    cJSON_Delete(tree);
    buffer_free(text);
}

void require_message(const struct error *error)
{
    if (!error->text[0] || !text_is_utf8(error->text, strlen(error->text)))
        fuzz_fail("an error's text is empty or not UTF-8", error->text);
}

void input_bytes(struct input *input, uint8_t *out, size_t size)
{
    const size_t taken = size < input->size ? size : input->size;
    memset(out, 0, size);
    memcpy(out, input->data, taken);
    input->data += taken;
    input->size -= taken;
}

uint8_t input_byte(struct input *input)
{
    uint8_t byte;
    input_bytes(input, &byte, 1);
    return byte;
}

struct meter_options fuzz_options(const char *model)
{
    static struct catalog *catalog;
    static const struct zone *zone;
    struct error error;
    if (!catalog) {
        catalog = catalog_open(NULL, &error);
        zone = zone_find("Europe/Berlin", &error);
    }
    const struct meter_options options = {.model = catalog_find(catalog, model, &error),
                                          .zone = zone,
                                          .line = {.baud = 9600, .stop_bits = 1},
                                          .timeout_ms = 1000,
                                          .retries = 1,
                                          .address.number = 1};
    require(options.model && options.zone);
    return options;
}

struct meter_options fuzz_options_at(size_t number)
{
    static const char *const models[] = {"tsrv043", "tvk",     "alfalog100m", "etr02m",
                                         "im2300",  "tsrv034", "tv7"};
    return fuzz_options(models[number % COUNT_OF(models)]);
}

void fuzz_payloads(const struct meter *meter)
{
    struct buffer text = {0};
    payload_meta(&text, meter, "name");
    require_json(&text);
    payload_values(&text, meter, ROLE_READING, 0, NAN);
    require_json(&text);
    payload_values(&text, meter, ROLE_SETTING, 0, NAN);
    require_json(&text);
}

void fuzz_record(const struct meter *meter, const struct archive *archive, const uint8_t *raw)
{
    /* A copy of the exact size shows a field that reaches past its record. */
    uint8_t *copy = memory_copy(raw, archive->record_size);
    struct record record = {.raw = copy, .seq = 1};
    /* No search would hit upon a right checksum. Drivers check none where the archive has no field for it. */
    struct archive unchecked = *archive;
    unchecked.fields.count = 0;
    if (meter->driver->inspect(archive, copy, &record.wall) == RECORD_VALID ||
        meter->driver->inspect(&unchecked, copy, &record.wall) == RECORD_VALID) {
        struct buffer text = {0};
        record.print = record_print(meter, archive, 0, copy, archive->record_size);
        record.utc = record_utc(meter->options->zone, archive, record.wall, TIME_UNKNOWN);
        record_payload(&text, meter, archive, &record);
        require_json(&text);
    }
    free(copy);
}
