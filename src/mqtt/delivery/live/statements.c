/* Sends statements. The store notes their systems, so that a later run can clear the retained topics. */
#include "statements.h"

#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/json_span.h"

#include <string.h>

/* The note is an object whose keys are the systems. False when the store cannot be read. */
static bool load_systems(const struct delivery_scope *scope, const char *device, struct buffer *key,
                         struct buffer *systems)
{
    buffer_format(key, "retained statements %s", scope->name);
    return store_load_note(scope->store, device, key->data, systems) == STATUS_OK;
}

static void note_system(const struct delivery_scope *scope, const char *device, const char *system)
{
    struct buffer key = {0};
    struct buffer systems = {0};
    if (load_systems(scope, device, &key, &systems) &&
        span_member(span_of(buffer_string(&systems)), system).size == 0) {
        if (systems.size > 0)
            systems.size--; /* its closing brace */
        else
            json_open(&systems, NULL);
        json_bool(&systems, system, true);
        json_close(&systems);
        store_save_note(scope->store, device, key.data, systems.data, NULL);
    }
    buffer_free(&systems);
    buffer_free(&key);
}

static void encode_one(const struct delivery_scope *scope, const char *device, const char *system,
                       struct json_span statement, struct messages *out)
{
    struct buffer payload = {0};
    if (span_starts(statement, '{'))
        buffer_append(&payload, statement.text, statement.size);
    scope_encode_copy(scope, &(struct item){.kind = ITEM_STATEMENT, .device = device, .system = system},
                      &payload, out);
    buffer_free(&payload);
}

void statements_encode(const struct delivery_scope *scope, const char *device,
                       const struct shared_payload *all, const struct shared_payload *known,
                       struct messages *out)
{
    struct buffer system = {0};
    struct json_span name;
    struct json_span statement;
    for (struct json_span rest = span_of(all->text); span_next(&rest, &name, &statement);
         buffer_clear(&system)) {
        span_string(name, &system);
        const struct json_span old = span_member(span_of(known ? known->text : ""), system.data);
        if (old.size == statement.size && memcmp(old.text, statement.text, old.size) == 0)
            continue;
        if (scope->context.retain)
            note_system(scope, device, system.data);
        encode_one(scope, device, system.data, statement, out);
    }
    buffer_free(&system);
}

void statements_withdraw(const struct delivery_scope *scope, const char *device, struct messages *out)
{
    struct buffer key = {0};
    struct buffer systems = {0};
    struct buffer system = {0};
    struct json_span name;
    struct json_span flag;
    load_systems(scope, device, &key, &systems);
    for (struct json_span rest = span_of(buffer_string(&systems)); span_next(&rest, &name, &flag);
         buffer_clear(&system)) {
        span_string(name, &system);
        encode_one(scope, device, system.data, span_of("null"), out);
    }
    buffer_free(&system);
    buffer_free(&systems);
    buffer_free(&key);
}

void statements_forget(const struct delivery_scope *scope, const char *device)
{
    struct buffer key = {0};
    struct buffer systems = {0};
    load_systems(scope, device, &key, &systems);
    if (systems.size > 0)
        store_save_note(scope->store, device, key.data, NULL, NULL);
    buffer_free(&systems);
    buffer_free(&key);
}
