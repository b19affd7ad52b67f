/* The limits and the messages for a command's JSON. cJSON parses it. */
#include "request_json.h"

#include "heat2mqtt/command/request.h"
#include "heat2mqtt/util/json_span.h"
#include "heat2mqtt/util/text.h"

#include <math.h>
#include <string.h>

#define BYTES_PER_VALUE (sizeof(cJSON) + 48)

/* cJSON recurses, allocates for every value and cuts strings at a NUL, so this comes first. */
static enum status check_shape(const char *text, size_t size, size_t *values, struct error *error)
{
    const struct span_shape shape = span_measure((struct json_span){text, size});
    *values = shape.values;
    if (shape.depth > REQUEST_MAX_DEPTH)
        return error_set(error, STATUS_INVALID, "the command nests more than %d deep; send a flat object",
                         REQUEST_MAX_DEPTH);
    if (*values > REQUEST_MAX_VALUES)
        return error_set(error, STATUS_INVALID, "the command has more than %d values; send only its fields",
                         REQUEST_MAX_VALUES);
    if (shape.has_nul || !text_is_utf8(text, size))
        return error_set(error, STATUS_INVALID, "the command must be UTF-8 text without NUL characters");
    return STATUS_OK;
}

static enum status check_tree(const cJSON *node, struct error *error)
{
    if (cJSON_IsNumber(node) && !isfinite(node->valuedouble))
        return error_set(error, STATUS_INVALID,
                         "the command has a number that is too large; send a finite one");
    for (const cJSON *child = node->child; child; child = child->next) {
        if (cJSON_IsObject(node) && cJSON_GetObjectItemCaseSensitive(node, child->string) != child)
            return error_set(error, STATUS_INVALID, "the command has the same key twice; send each once");
        if (check_tree(child, error) != STATUS_OK)
            return error->status;
    }
    return STATUS_OK;
}

cJSON *request_json_object(const char *text, size_t size, size_t *memory, struct error *error)
{
    size_t values = 0;
    if (check_shape(text, size, &values, error) != STATUS_OK)
        return NULL;
    const char *end = text;
    cJSON *root = cJSON_ParseWithLengthOpts(text, size, &end, false);
    const size_t stop = (size_t)(span_trim((struct json_span){end, size - (size_t)(end - text)}).text - text);
    if (!root || stop != size) {
        error_set(error, STATUS_INVALID, "the command is not valid JSON near byte %zu; send one JSON object",
                  stop + 1);
    } else if (!cJSON_IsObject(root)) {
        error_set(error, STATUS_INVALID, "the command must be a JSON object, in braces");
    } else if (check_tree(root, error) == STATUS_OK) {
        *memory += size + (values + 1) * BYTES_PER_VALUE;
        return root;
    }
    cJSON_Delete(root);
    return NULL;
}

cJSON *request_json_salvage(const char *text, size_t size, const char *key)
{
    const struct json_span value = span_member((struct json_span){text, size}, key);
    const bool scalar = value.size > 0 && strchr("\"-0123456789", value.text[0]);
    return scalar ? cJSON_ParseWithLength(value.text, value.size) : NULL;
}
