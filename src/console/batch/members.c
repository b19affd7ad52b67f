/* Chooses the devices of a batch, and checks each without its meter. */
#include "members.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/text.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static bool is_chosen(const struct batch_request *request, const struct device_config *device)
{
    return request->device ? strcmp(request->device, device->id) == 0
                           : device_in_group(device, request->group);
}

bool batch_key(const struct batch_request *request, const struct site *site, char key[BATCH_KEY_SIZE])
{
    uint64_t hash = BYTES_HASH_START;
    for (const struct device_place *place = site->places; place < site->places + site->device_count;
         place++) {
        if (is_chosen(request, place->device))
            hash = bytes_hash(bytes_hash_text(hash, place->device->id), &place->bus->hash,
                              sizeof place->bus->hash);
    }
    snprintf(key, BATCH_KEY_SIZE, "%016" PRIx64, hash);
    return hash != BYTES_HASH_START;
}

static bool take_locked(void *context, enum console_message kind, const char *text)
{
    struct batch *batch = context;
    pthread_mutex_lock(&batch->mutex);
    const bool is_heard = batch->terminal.take(batch->terminal.context, kind, text);
    pthread_mutex_unlock(&batch->mutex);
    return is_heard;
}

static bool previews(const struct batch_request *request)
{
    return !request->device && request->each.verb != CONSOLE_REREAD && !request->each.confirm;
}

static void add_member(struct batch *batch, const struct device_place *place,
                       const struct console_services *services)
{
    struct batch_member *member = &batch->members[batch->count++];
    *member = (struct batch_member){.batch = batch,
                                    .bus = place->bus,
                                    .request = batch->request.each,
                                    .run = {.request = &member->request,
                                            .terminal = &batch->locked_terminal,
                                            .site = batch->site,
                                            .config = place->device,
                                            .mode = previews(&batch->request) ? RUN_AS_PREVIEW : RUN_IN_BATCH,
                                            .services = services},
                                    .deed.utc = clock_utc()};
}

void batch_open(struct batch *batch, const struct batch_request *request, struct site *site,
                const struct console_services *services, struct console_terminal terminal)
{
    size_t count = 0;
    for (size_t i = 0; i < site->device_count; i++)
        count += is_chosen(request, site->places[i].device);
    *batch = (struct batch){.request = *request,
                            .site = site_retain(site),
                            .members = memory_zeroed(count, sizeof *batch->members),
                            .terminal = terminal,
                            .locked_terminal = {take_locked, batch}};
    pthread_mutex_init(&batch->mutex, NULL);
    for (size_t i = 0; i < site->device_count; i++) {
        if (is_chosen(request, site->places[i].device))
            add_member(batch, &site->places[i], services);
    }
}

void batch_close(struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++)
        result_free(&batch->members[i].deed.result);
    free(batch->members);
    site_release(batch->site);
    pthread_mutex_destroy(&batch->mutex);
}

struct batch_member *member_of(struct run *run)
{
    return (struct batch_member *)((char *)run - offsetof(struct batch_member, run));
}

bool member_waits(const struct batch_member *member)
{
    return member->batch->request.wait && member->bus->options.modem && member->run.mode != RUN_AS_PREVIEW;
}

void batch_announce_waits(struct batch *batch)
{
    size_t first = 0;
    while (first < batch->count && !member_waits(&batch->members[first]))
        first++;
    if (first < batch->count)
        run_note(
            &batch->members[first].run,
            "waiting up to a day for each modem's call; Ctrl-C, or closing this terminal, cancels all that "
            "has not begun");
}

static bool find_archive(struct batch_member *member)
{
    const struct model *model = member->run.config->meter.model;
    for (size_t i = 0; i < model->archive_count; i++) {
        if (text_alike(member->request.name, model->archives[i].name)) {
            member->request.name = model->archives[i].name;
            return true;
        }
    }
    return result_fail(&member->deed.result, OUTCOME_INVALID,
                       "this meter has no such archive; `heat2mqtt models %s` lists them", model->name);
}

static bool find_range(struct batch_member *member)
{
    const struct batch_request *request = &member->batch->request;
    const struct zone *zone = member->run.config->meter.zone;
    return ((!request->from || time_parse(request->from, zone, &member->request.from_utc)) &&
            (!request->to || time_parse_end(request->to, zone, &member->request.to_utc))) ||
           result_fail(&member->deed.result, OUTCOME_INVALID,
                       "--from and --to must be dates such as 2026-01-31");
}

bool member_may_begin(struct batch_member *member)
{
    if (member->request.verb == CONSOLE_REREAD)
        return find_archive(member) && find_range(member);
    return deed_may_write(&member->run, &member->deed);
}
