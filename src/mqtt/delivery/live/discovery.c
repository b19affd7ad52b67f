/* Joins Home Assistant's discovery to the store and the sender. */
#include "discovery.h"

#include "../../formats/home_assistant/discovery.h"

void discovery_start(struct sender *sender, const struct known_device *device, struct delivery_job job)
{
    const struct delivery_scope *scope = sender->scope;
    const struct destination_config *config = scope->context.config;
    const bool wanted = config->home_assistant && device->present;
    if (config->format != FORMAT_NATIVE || (wanted && !device->newest[LIVE_META]))
        return;
    struct shared_payload *meta = wanted ? shared_payload_open(device->newest[LIVE_META]) : NULL;
    struct buffer old = {0};
    queue_discovery(scope->store, scope->name, device->id, &old);
    struct buffer selected = {0};
    const char *text = meta ? meta->text : NULL;
    if (text &&
        scope_select(
            scope,
            &(struct item){.kind = ITEM_META, .device = device->id, .payload = text, .size = meta->size},
            &selected))
        text = selected.data;
    struct discovery_update update = {.device = device->id, .meta = text, .old_note = buffer_string(&old)};
    home_assistant_update(&scope->context, &update);
    if (update.interim_note.size > 0)
        queue_note_discovery(scope->store, scope->name, device->id, update.interim_note.data);
    if (update.messages.count > 0) {
        job.payload = shared_payload_new(&update.note);
        sender_submit(sender, &update.messages, job);
    }
    buffer_free(&update.note);
    buffer_free(&update.interim_note);
    buffer_free(&selected);
    buffer_free(&old);
    shared_payload_release(meta);
}

void discovery_delivered(const struct delivery_scope *scope, const char *device,
                         const struct delivery_job *job)
{
    queue_note_discovery(scope->store, scope->name, device, job->payload->text);
}
