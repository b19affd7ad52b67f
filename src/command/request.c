/* Reads a command's payload and checks its fields. */
#include "heat2mqtt/command/request.h"

#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/memory.h"
#include "request_json.h"

#include <math.h>
#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define LARGEST_EXACT_INTEGER 9007199254740991.0

static const char *const verb_names[] = {
    [VERB_SET] = "set",       [VERB_SYNC_TIME] = "sync_time", [VERB_READ] = "read",
    [VERB_RESEND] = "resend", [VERB_REREAD] = "reread",       [VERB_UNKNOWN] = NULL};

const char *verb_name(enum verb verb)
{
    return verb_names[verb];
}

enum verb verb_find(const char *name)
{
    enum verb verb = VERB_SET;
    while (verb < VERB_UNKNOWN && strcmp(verb_names[verb], name) != 0)
        verb++;
    return verb;
}

/* A null counts as left out. */
static cJSON *member(const cJSON *object, const char *key)
{
    cJSON *item = cJSON_GetObjectItemCaseSensitive(object, key);
    return cJSON_IsNull(item) ? NULL : item;
}

static bool take_text(const cJSON *object, const char *key, bool required, const char **text,
                      struct error *error)
{
    const cJSON *item = member(object, key);
    *text = cJSON_GetStringValue(item);
    if (*text || (!item && !required))
        return true;
    error_set(error, STATUS_INVALID, item ? "\"%s\" must be a string, in quotes" : "the command needs \"%s\"",
              key);
    return false;
}

static char *id_json(const cJSON *item)
{
    const char *text = cJSON_GetStringValue(item);
    const double number = cJSON_GetNumberValue(item);
    struct buffer out = {0};
    if (text && *text && strlen(text) <= REQUEST_MAX_ID)
        json_string(&out, NULL, text);
    else if (fabs(number) <= LARGEST_EXACT_INTEGER && number == floor(number))
        json_integer(&out, NULL, (int64_t)number);
    char *id = out.size > 0 ? memory_string(out.data) : NULL;
    buffer_free(&out);
    return id;
}

static cJSON *parse_object(struct command_request *request, const char *text, size_t size,
                           struct error *error)
{
    cJSON *object = NULL;
    if (size > REQUEST_MAX_SIZE) {
        error_set(error, STATUS_INVALID, "the command has %zu bytes; send at most %d", size,
                  REQUEST_MAX_SIZE);
        size = REQUEST_MAX_SIZE;
    } else {
        object = request_json_object(text, size, &request->memory, error);
    }
    cJSON *salvaged = object ? NULL : request_json_salvage(text, size, "id");
    free(request->id);
    request->id = id_json(object ? member(object, "id") : salvaged);
    cJSON_Delete(salvaged);
    return object;
}

static bool take_signature(const char *hex, uint8_t *signature)
{
    size_t size = 0;
    return strlen(hex) == 2 * SIGNATURE_SIZE &&
           OPENSSL_hexstr2buf_ex(signature, SIGNATURE_SIZE, &size, hex, '\0') == 1;
}

static enum status open_envelope(struct command_request *request, struct error *error)
{
    const char *signature = NULL;
    if (!take_text(request->envelope, "body", true, &request->signed_body, error))
        return error_prefix(error, "in a signed command the signed JSON travels as text: ");
    request->body = parse_object(request, request->signed_body, strlen(request->signed_body), error);
    if (!request->body)
        return error_prefix(error, "in \"body\": ");
    if (!take_text(request->envelope, "user", true, &request->user, error) ||
        !take_text(request->envelope, "signature", true, &signature, error))
        return STATUS_INVALID;
    if (!take_signature(signature, request->signature))
        return error_set(error, STATUS_INVALID, "\"signature\" must be an HMAC-SHA256 as 64 hex digits");
    if (!member(request->body, "id") || !member(request->body, "expires"))
        return error_set(error, STATUS_INVALID, "a signed command needs \"id\" and \"expires\" in its body");
    return STATUS_OK;
}

static enum status take_password(struct command_request *request, struct error *error)
{
    const char *password = NULL;
    if (!take_text(request->envelope, "user", false, &request->user, error) ||
        !take_text(request->envelope, "password", false, &password, error))
        return STATUS_INVALID;
    if (password && strlen(password) > REQUEST_MAX_PASSWORD)
        return error_set(error, STATUS_INVALID, "\"password\" must have at most %d bytes",
                         REQUEST_MAX_PASSWORD);
    request->password = cJSON_GetStringValue(member(request->envelope, "password"));
    return STATUS_OK;
}

static enum status take_expiry(struct command_request *request, const cJSON *fields, struct error *error)
{
    /* Other keys are ignored, but a misspelt expiry would let a stale command run. */
    for (const cJSON *item = fields->child; item; item = item->next) {
        if (strncasecmp(item->string, "expir", 5) == 0 && strcmp(item->string, "expires") != 0)
            return error_set(error, STATUS_INVALID, "the key for the expiry is spelt \"expires\"");
    }
    const cJSON *expires = member(fields, "expires");
    if (expires && (!cJSON_IsString(expires) || !time_parse(expires->valuestring, NULL, &request->expires)))
        return error_set(error, STATUS_INVALID,
                         "\"expires\" must be an RFC 3339 time, such as \"2026-12-20T08:15:00+03:00\"");
    return STATUS_OK;
}

static enum status take_wait(struct command_request *request, const cJSON *fields, struct error *error)
{
    const cJSON *wait = member(fields, "wait");
    if (wait && !cJSON_IsBool(wait))
        return error_set(error, STATUS_INVALID, "\"wait\" must be true or false, without quotes");
    request->wait = cJSON_IsTrue(wait);
    if (request->wait && request->expires == TIME_UNKNOWN)
        return error_set(error, STATUS_INVALID,
                         "a command with \"wait\" needs \"expires\", a time at most a day ahead");
    return STATUS_OK;
}

static enum status take_arguments(struct command_request *request, const cJSON *fields, struct error *error)
{
    if (request->verb == VERB_SET) {
        request->value = member(fields, "value");
        if (!take_text(fields, "point", true, &request->point, error))
            return STATUS_INVALID;
        if (!request->value)
            return error_set(error, STATUS_INVALID, "the command needs \"value\"");
    }
    const bool needs_range = request->verb == VERB_RESEND;
    if ((needs_range || request->verb == VERB_REREAD) &&
        (!take_text(fields, "archive", true, &request->archive, error) ||
         !take_text(fields, "from", needs_range, &request->from, error) ||
         !take_text(fields, "to", needs_range, &request->to, error)))
        return STATUS_INVALID;
    return STATUS_OK;
}

enum status request_parse(struct command_request *request, enum verb verb, const char *payload, size_t size,
                          struct error *error)
{
    *request = (struct command_request){.verb = verb, .expires = TIME_UNKNOWN};
    /* An empty message also clears a retained command, so only the harmless verb takes it as {}. */
    if (size == 0 && verb == VERB_READ)
        return STATUS_OK;
    request->envelope = parse_object(request, payload, size, error);
    if (!request->envelope)
        return STATUS_INVALID;
    const bool is_signed = member(request->envelope, "signature") || member(request->envelope, "body");
    if ((is_signed ? open_envelope(request, error) : take_password(request, error)) != STATUS_OK)
        return STATUS_INVALID;
    if (verb == VERB_UNKNOWN)
        return error_set(
            error, STATUS_INVALID,
            "there is no such command; end the topic with set, sync_time, read, resend or reread");
    const cJSON *fields = is_signed ? request->body : request->envelope;
    if (member(fields, "id") && !request->id)
        return error_set(error, STATUS_INVALID, "\"id\" must be a string of 1 to %d bytes, or a whole number",
                         REQUEST_MAX_ID);
    if (take_expiry(request, fields, error) != STATUS_OK || take_wait(request, fields, error) != STATUS_OK)
        return STATUS_INVALID;
    return take_arguments(request, fields, error);
}

/* cJSON prints numbers that differ in the last bit alike. */
static void append_value(struct buffer *out, const cJSON *value)
{
    if (cJSON_IsNumber(value)) {
        json_number(out, value->string, value->valuedouble);
    } else if (cJSON_IsBool(value)) {
        json_bool(out, value->string, cJSON_IsTrue(value));
    } else if (cJSON_IsArray(value) || cJSON_IsObject(value)) {
        json_open_array(out, value->string);
        for (const cJSON *item = value->child; item; item = item->next)
            append_value(out, item);
        json_close_array(out);
    } else {
        json_string(out, value->string, cJSON_GetStringValue(value));
    }
}

void request_essence(const struct command_request *request, struct buffer *out)
{
    const char *const texts[] = {verb_name(request->verb), request->point, request->archive, request->from,
                                 request->to};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        json_string(out, NULL, texts[i]);
    if (request->value)
        append_value(out, request->value);
    if (request->wait)
        json_bool(out, "wait", true);
}

void request_free(struct command_request *request)
{
    if (request->password)
        explicit_bzero(request->password, strlen(request->password));
    cJSON_Delete(request->envelope);
    cJSON_Delete(request->body);
    free(request->id);
    *request = (struct command_request){0};
}
