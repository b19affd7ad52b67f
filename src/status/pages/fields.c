/* Reads what the pages are drawn from: payloads, their members, and the query. */
#include "view.h"

#include <event2/http.h>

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

cJSON *posted(const struct view *view, const char *id, enum live_topic topic)
{
    struct buffer text = {0};
    cJSON *payload =
        live_cache_copy(view->parts->cache, id, topic, &text) ? cJSON_Parse(buffer_string(&text)) : NULL;
    buffer_free(&text);
    return payload;
}

const char *query_text(const struct view *view, const char *key)
{
    const char *text = evhttp_find_header(view->query, key);
    return text && *text ? text : NULL;
}
