/* Turns a payload's values into plain text, digit for digit. */
#include "heat2mqtt/export/json_text.h"

#include "heat2mqtt/util/memory.h"

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#define NUMBER_START "-0123456789"

static const char *next_number(const char *text)
{
    for (bool quoted = false; *text && (quoted || !strchr(NUMBER_START, *text)); text++) {
        if (*text == '\\' && text[1])
            text++;
        else if (*text == '"')
            quoted = !quoted;
    }
    return text;
}

/* Items come in the order of the text. Returns the text that follows the last number used. */
static const char *keep_digits(cJSON *item, const char *text)
{
    if (cJSON_IsNumber(item)) {
        text = next_number(text);
        const size_t length = strspn(text, NUMBER_START "+.eE");
        item->type = cJSON_Raw;
        item->valuestring = memcpy(memory_zeroed(length + 1, 1), text, length);
        return text + length;
    }
    for (cJSON *child = item->child; child; child = child->next)
        text = keep_digits(child, text);
    return text;
}

cJSON *json_text_parse(const char *payload)
{
    cJSON *root = cJSON_Parse(payload);
    if (root)
        keep_digits(root, payload);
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
