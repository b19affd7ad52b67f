/* Writes the events that tell of delivery itself. */
#include "notices.h"

#include "heat2mqtt/util/json_span.h"

#include "heat2mqtt/meter/payload.h"
#include "heat2mqtt/util/json.h"

#define PARKED_TYPE "message_parked"

static const struct zone *zone_of(const struct site *site, const char *device)
{
    const struct device_config *config = site_device(site, device, NULL);
    return config ? config->meter.zone : site->zone;
}

const char *notices_kind_name(enum queue_kind kind)
{
    static const char *const kinds[] = {[QUEUED_RECORD] = "record",
                                        [QUEUED_EVENT] = "event",
                                        [QUEUED_READING] = "reading",
                                        [QUEUED_RESULT] = "result"};
    return kinds[kind];
}

struct queue_entry *notices_report_parked(const struct delivery_scope *scope, const struct queue_entry *entry,
                                          const char *refusal)
{
    log_warning(
        "mqtt %s: parked after refusal: %s; it stays in the store and is tried again from time to time",
        scope->name, refusal);
    const struct json_span payload = span_of(entry->payload);
    if (span_is(span_member(payload, "type"), "\"" PARKED_TYPE "\""))
        return NULL;

    struct buffer event = {0};
    payload_event_open(&event, zone_of(scope->context.site, entry->device), PARKED_TYPE,
                       "the broker refuses a message; it is kept and tried again from time to time");
    json_string(&event, "destination", scope->name);
    json_string(&event, "kind", notices_kind_name(entry->kind));
    if (entry->kind == QUEUED_RECORD) {
        json_string(&event, "archive", entry->archive);
        json_span(&event, "record", span_member(payload, "id"));
    }
    json_string(&event, "reason", refusal);
    json_close(&event);
    const struct queue_entry notice = {.kind = QUEUED_EVENT,
                                       .utc = clock_utc(),
                                       .device = entry->device,
                                       .archive = "",
                                       .payload = event.data};
    struct queue_entry *unsaved =
        queue_add_notice(scope->store, scope->name, &notice) == STATUS_OK ? NULL : queue_entry_copy(&notice);
    buffer_free(&event);
    return unsaved;
}

static void describe_gap(void *context, const struct queue_gap *gap, struct buffer *out)
{
    const struct delivery_scope *scope = context;
    const struct zone *zone = zone_of(scope->context.site, gap->device);
    const char *type = gap->kind == QUEUED_RECORD    ? "archive_gap"
                       : gap->kind == QUEUED_READING ? "history_gap"
                                                     : "event_gap";
    payload_event_open(out, zone, type,
                       "the store reached its size limit before this destination took these");
    if (gap->kind == QUEUED_RECORD)
        json_string(out, "archive", gap->archive);
    json_time(out, "from", zone, gap->first_utc);
    json_time(out, "to", zone, gap->last_utc);
    json_integer(out, "count", gap->count);
    json_string(out, "reason", "store_full");
    json_string(out, "destination", scope->name);
    json_close(out);
}

enum status notices_report_gaps(const struct delivery_scope *scope)
{
    return queue_report_gaps(scope->store, scope->name, describe_gap, (void *)scope);
}
