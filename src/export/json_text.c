/* Turns a payload's values into plain text, digit for digit. */
#include "heat2mqtt/export/json_text.h"

#include "heat2mqtt/util/json_span.h"
#include "heat2mqtt/util/memory.h"

#include <stdlib.h>
#include <string.h>

/* Items come in the order of the text, and each number is taken off `rest`. */
static void keep_digits(cJSON *item, struct json_span *rest)
{
    if (cJSON_IsNumber(item)) {
        const struct json_span digits = span_next_number(rest);
        item->type = cJSON_Raw;
        item->valuestring = memcpy(memory_zeroed(digits.size + 1, 1), digits.text, digits.size);
    }
    for (cJSON *child = item->child; child; child = child->next)
        keep_digits(child, rest);
}

cJSON *json_text_parse(const char *payload)
{
    cJSON *root = cJSON_Parse(payload);
    struct json_span rest = span_of(payload);
    if (root)
        keep_digits(root, &rest);
    return root;
}

void json_text_append(struct buffer *out, const cJSON *item)
{
    if (!item || cJSON_IsNull(item))
        return;
    if (item->valuestring) {
        buffer_text(out, item->valuestring);
        return;
    }
    char *text = cJSON_PrintUnformatted(item);
    buffer_text(out, text ? text : "");
    free(text);
}
