/* Reads the payloads that pages are drawn from, and their members. */
#include "view.h"

const cJSON *field(const cJSON *object, const char *key)
{
    return cJSON_GetObjectItemCaseSensitive(object, key);
}

const char *field_text(const cJSON *object, const char *key)
{
    const char *text = cJSON_GetStringValue(field(object, key));
    return text ? text : "";
}

double field_number(const cJSON *object, const char *key)
{
    return cJSON_GetNumberValue(field(object, key));
}

bool field_flag(const cJSON *object, const char *key)
{
    return cJSON_IsTrue(field(object, key));
}

int64_t field_time(const cJSON *object, const char *key)
{
    int64_t utc = 0;
    return time_parse(field_text(object, key), NULL, &utc) ? utc : TIME_UNKNOWN;
}

cJSON *posted(const struct view *view, const char *id, enum live_topic topic)
{
    struct buffer text = {0};
    cJSON *payload =
        live_cache_copy(view->parts->cache, id, topic, &text) ? cJSON_Parse(buffer_string(&text)) : NULL;
    buffer_free(&text);
    return payload;
}
