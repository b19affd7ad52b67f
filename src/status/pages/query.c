/* Reads a request's query, and makes the addresses of links. */
#include "view.h"

#include "heat2mqtt/util/text.h"

#include <event2/http.h>

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define MAX_TYPING_MISTAKES 2

/* To pass one of these over would be to serve other figures than were asked for. */
static const char *const choosing_keys[] = {
    "month", "day",   "from",  "to",    "hourly", "revision", "group", "period", "date",  "year",  "start",
    "end",   "begin", "since", "until", "till",   "first",    "last",  "days",   "hours", "range", NULL};
static const char *const flags[] = {"hourly", "units", "billing", NULL};
static const char *const denials[] = {"", "0", "false", "no", "off", NULL};

static bool is_among(const char *text, const char *const *texts)
{
    while (*texts && strcmp(*texts, text) != 0)
        texts++;
    return *texts != NULL;
}

static const char *decoded(const char *text, struct query *query, struct arena *arena)
{
    size_t size = 0;
    char *bytes = evhttp_uridecode(text, true, &size);
    const bool is_text = bytes && strlen(bytes) == size && text_is_utf8(bytes, size);
    const char *copy = arena_trimmed(arena, is_text ? bytes : "");
    query->is_unreadable |= !is_text;
    free(bytes);
    return copy;
}

/* libevent's own parser drops the whole query when one key has no value. */
struct query query_parse(const char *text, struct arena *arena)
{
    struct query query = {0};
    char *rest = arena_string(arena, text ? text : "");
    while (rest && query.count < QUERY_MAX_KEYS) {
        char *value = strsep(&rest, "&");
        const char *key = strsep(&value, "=");
        if (!*key && !value)
            continue;
        query.pairs[query.count].key = decoded(key, &query, arena);
        query.pairs[query.count++].text = value ? decoded(value, &query, arena) : NULL;
    }
    query.is_unreadable |= rest != NULL;
    return query;
}

/* The query's count when it lacks the key. */
static size_t place_of(const struct query *query, const char *key)
{
    size_t place = 0;
    while (place < query->count && strcmp(query->pairs[place].key, key) != 0)
        place++;
    return place;
}

const char *query_text(const struct view *view, const char *key)
{
    const size_t place = place_of(&view->query, key);
    const char *text = place < view->query.count ? view->query.pairs[place].text : NULL;
    return text && *text ? text : NULL;
}

bool query_flag(const struct view *view, const char *key)
{
    const size_t place = place_of(&view->query, key);
    return place < view->query.count &&
           (!view->query.pairs[place].text || !is_among(view->query.pairs[place].text, denials));
}

/* Such as "Month", "start_date" and "dateFrom". */
static bool has_choosing_word(const struct view *view, const char *key)
{
    struct buffer words = {0};
    for (const char *at = key; *at; at++) {
        if (at > key && isupper((unsigned char)*at) && islower((unsigned char)at[-1]))
            buffer_char(&words, '_');
        buffer_char(&words, (char)tolower((unsigned char)*at));
    }
    char *rest = arena_string(view->arena, buffer_string(&words));
    bool has_one = false;
    buffer_free(&words);
    while (rest && !has_one)
        has_one = is_among(strsep(&rest, "_-"), choosing_keys);
    return has_one;
}

/* Any other key is left alone, since programs add their own to get past a cache. */
static bool looks_like_a_choice(const struct view *view, const char *key, const char *const *keys)
{
    struct suggestion suggestion = {.word = key};
    for (; *keys; keys++)
        suggestion_offer(&suggestion, *keys);
    return has_choosing_word(view, key) || (suggestion.best && suggestion.distance <= MAX_TYPING_MISTAKES &&
                                            strlen(key) >= 2 * suggestion.distance);
}

static bool complain_of_key(const struct view *view, const char *key, const char *const *keys)
{
    struct buffer known = {0};
    for (; *keys; keys++)
        buffer_format(&known, "%s, ", *keys);
    buffer_text(&known, "lang");
    complain(
        view, HTTP_BADREQUEST,
        arena_format(view->arena, "This page does not take \"%s\". It takes %s.", key, known.data),
        arena_format(view->arena, "У этой страницы нет параметра «%s». Есть такие: %s.", key, known.data));
    buffer_free(&known);
    return false;
}

static bool check_pair(const struct view *view, size_t place, const char *const *keys)
{
    const char *key = view->query.pairs[place].key, *text = view->query.pairs[place].text;
    const char *first = view->query.pairs[place_of(&view->query, key)].text;
    if (!is_among(key, keys))
        return !looks_like_a_choice(view, key, keys) || complain_of_key(view, key, keys);
    if ((text || is_among(key, flags)) && strcmp(text ? text : "1", first ? first : "1") == 0)
        return true;
    return complain(view, HTTP_BADREQUEST, arena_format(view->arena, "Give \"%s\" one value.", key),
                    arena_format(view->arena, "Укажите для параметра «%s» одно значение.", key));
}

bool query_check(const struct view *view, const char *const *keys)
{
    if (view->query.is_unreadable)
        return complain(view, HTTP_BADREQUEST, "Write the query in UTF-8, with at most 24 keys.",
                        "Адрес не удалось прочитать: в нём неверная кодировка или больше 24 параметров.");
    for (size_t i = 0; i < view->query.count; i++) {
        if (!check_pair(view, i, keys))
            return false;
    }
    return true;
}

static const char *encoded(const struct view *view, const char *text)
{
    char *bytes = evhttp_encode_uri(text);
    const char *copy = arena_string(view->arena, bytes ? bytes : "");
    free(bytes);
    return copy;
}

const char *url_and(const struct view *view, const char *url, const char *key, const char *text)
{
    return text ? arena_format(view->arena, "%s&%s=%s", url, encoded(view, key), encoded(view, text)) : url;
}

const char *url_with(const struct view *view, const char *key, const char *text)
{
    const bool is_language = strcmp(key, "lang") == 0;
    const char *url =
        arena_format(view->arena, "?lang=%s", is_language ? text : language_names[view->language]);
    for (size_t i = 0; i < view->query.count; i++) {
        const char *kept = view->query.pairs[i].key, *value = view->query.pairs[i].text;
        if (strcmp(kept, key) != 0 && strcmp(kept, "lang") != 0 && (is_language || strcmp(kept, "page") != 0))
            url = url_and(view, url, kept, value ? value : "1");
    }
    return is_language ? url : url_and(view, url, key, text);
}

const char *url_of(const struct view *view, const char *path)
{
    return arena_format(view->arena, "%s%s?lang=%s", view->root, path, language_names[view->language]);
}

const char *url_of_device(const struct view *view, const struct device_config *device, const char *below)
{
    return url_of(view, arena_format(view->arena, "device/%s%s", device->id, below));
}
