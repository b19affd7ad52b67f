#include "strict_json.h"

#include "heat2mqtt/command/request.h"
#include "heat2mqtt/util/text.h"

#include <math.h>
#include <string.h>

#define BYTES_PER_VALUE (sizeof(cJSON) + 48)

static size_t skip_blanks(const char *text, size_t size, size_t at)
{
    while (at < size && (text[at] == ' ' || text[at] == '\t' || text[at] == '\r' || text[at] == '\n'))
        at++;
    return at;
}

/* The offset of the quote that closes the string opened at `at`, or `size`. */
static size_t string_end(const char *text, size_t size, size_t at, bool *has_nul)
{
    for (at++; at < size && text[at] != '"'; at++) {
        if (text[at] != '\\')
            continue;
        if (size - at >= 6 && memcmp(text + at, "\\u0000", 6) == 0)
            *has_nul = true;
        at++;
    }
    return at < size ? at : size;
}

static int depth_change(char character)
{
    return (character == '{' || character == '[') - (character == '}' || character == ']');
}

/* cJSON recurses, allocates for every value and cuts strings at a NUL, so this comes first. */
static enum status check_shape(const char *text, size_t size, size_t *values, struct error *error)
{
    bool has_nul = memchr(text, '\0', size) != NULL;
    int depth = 0;
    for (size_t at = 0; at < size; at++) {
        if (text[at] == '"') {
            at = string_end(text, size, at, &has_nul);
            continue;
        }
        depth += depth_change(text[at]);
        if (depth > REQUEST_MAX_DEPTH)
            return error_set(error, STATUS_INVALID, "the command nests more than %d deep; send a flat object",
                             REQUEST_MAX_DEPTH);
        *values += text[at] == ',' || depth_change(text[at]) > 0;
    }
    if (*values > REQUEST_MAX_VALUES)
        return error_set(error, STATUS_INVALID, "the command has more than %d values; send only its fields",
                         REQUEST_MAX_VALUES);
    if (has_nul || !text_is_utf8(text, size))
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

cJSON *strict_json_object(const char *text, size_t size, size_t *memory, struct error *error)
{
    size_t values = 0;
    if (check_shape(text, size, &values, error) != STATUS_OK)
        return NULL;
    const char *end = text;
    cJSON *root = cJSON_ParseWithLengthOpts(text, size, &end, false);
    const size_t stop = skip_blanks(text, size, (size_t)(end - text));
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

static cJSON *scalar_at(const char *text, size_t size, size_t at)
{
    if (at >= size || depth_change(text[at]) != 0 || (unsigned char)text[at] <= ' ' ||
        (unsigned char)text[at] > '~')
        return NULL;
    return cJSON_ParseWithLength(text + at, size - at);
}

cJSON *strict_json_salvage(const char *text, size_t size, const char *key)
{
    const size_t key_size = strlen(key);
    bool has_nul = false;
    int depth = 0;
    for (size_t at = 0; at < size; at++) {
        depth += depth_change(text[at]);
        if (text[at] != '"')
            continue;
        const size_t first = at + 1;
        at = string_end(text, size, at, &has_nul);
        const size_t colon = skip_blanks(text, size, at + 1);
        if (depth == 1 && colon < size && text[colon] == ':' && at - first == key_size &&
            memcmp(text + first, key, key_size) == 0)
            return scalar_at(text, size, skip_blanks(text, size, colon + 1));
    }
    return NULL;
}
