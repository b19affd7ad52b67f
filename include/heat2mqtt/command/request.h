/* From a command's bytes to its fields. Pure: no clock, no configuration, no state. */
#pragma once

#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/calendar.h"

#include <cjson/cJSON.h>

#define REQUEST_MAX_SIZE 16384
#define REQUEST_MAX_DEPTH 8
#define REQUEST_MAX_VALUES 512
#define REQUEST_MAX_ID 128
#define REQUEST_MAX_PASSWORD 256
#define SIGNATURE_SIZE 32

enum verb { VERB_SET, VERB_SYNC_TIME, VERB_READ, VERB_RESEND, VERB_REREAD, VERB_UNKNOWN };

/* NULL for VERB_UNKNOWN. */
const char *verb_name(enum verb verb);
enum verb verb_find(const char *name);

/* Texts that a command lacks are NULL. */
struct command_request {
    enum verb verb;
    char *id; /* as JSON: a string or a whole number */
    const char *user;
    char *password;
    const char *signed_body; /* set for a signed command only */
    uint8_t signature[SIGNATURE_SIZE];
    int64_t expires; /* TIME_UNKNOWN for never */
    bool wait;       /* for the modem's next call */
    const char *point;
    const cJSON *value;
    const char *archive, *from, *to;

    size_t memory; /* roughly the bytes that it holds */
    cJSON *envelope, *body;
};

/* `size` is as received; at most REQUEST_MAX_SIZE bytes are looked at. After a failure `id` is still set
 * where it could be made out, and the error quotes nothing. Free the request whatever the outcome. */
enum status request_parse(struct command_request *request, enum verb verb, const char *payload, size_t size,
                          struct error *error);
/* Appends what tells one command from another: its verb and arguments, without credentials or expiry. */
void request_essence(const struct command_request *request, struct buffer *out);
void request_free(struct command_request *request);
