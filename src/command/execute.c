/* What each verb does. */
#include "execute.h"

#include "heat2mqtt/util/json.h"

struct running_write {
    struct bus_writer bus;
    struct task *task;
    struct recorder *recorder;
    bool noted;
};

static bool may_run(struct task *task, const struct site *site, enum level *level)
{
    return task_authorise(task, site, level, &task->result) && task_in_time(task, &task->result);
}

static bool take_range(const struct command_request *request, const struct zone *zone, int64_t *from,
                       int64_t *to, struct result *result)
{
    *from = INT64_MIN;
    *to = INT64_MAX;
    if ((request->from && !time_parse(request->from, zone, from)) ||
        (request->to && !time_parse_end(request->to, zone, to)))
        return result_fail(result, OUTCOME_INVALID,
                           "\"from\" and \"to\" must be dates such as \"2026-01-31\", or RFC 3339 times");
    return *from <= *to || result_fail(result, OUTCOME_INVALID, "\"from\" is later than \"to\"; swap them");
}

static void refuse_archive(const struct model *model, struct result *result)
{
    struct buffer names = {0};
    for (size_t i = 0; i < model->archive_count; i++)
        buffer_format(&names, "%s%s", i > 0 ? ", " : "name one of ", model->archives[i].name);
    result_fail(result, OUTCOME_INVALID, "this meter has no such archive; %s",
                names.size > 0 ? names.data : "it keeps none at all");
    buffer_free(&names);
}

static bool take_reread(struct task *task, const struct device_config *device, struct reread_request *reread)
{
    const struct model *model = device->meter.model;
    const struct archive *archive = model_archive(model, task->request.archive);
    if (!archive) {
        refuse_archive(model, &task->result);
        return false;
    }
    reread->archive = (size_t)(archive - model->archives);
    return take_range(&task->request, device->meter.zone, &reread->range.from_utc, &reread->range.to_utc,
                      &task->result);
}

bool execute_precheck(struct task *task, const struct site *site)
{
    const struct command_request *request = &task->request;
    const struct device_config *device = site_device(site, task->device, NULL);
    struct writer writer = {.trust_clock = site->trust_clock};
    if (!device)
        return result_fail(&task->result, OUTCOME_INVALID,
                           "the device has left the configuration; check the id in the topic");
    if (!may_run(task, site, &writer.level))
        return false;
    if (request->verb == VERB_REREAD)
        return take_reread(task, device, &(struct reread_request){0});
    if (request->verb == VERB_SET)
        return set_precheck(&device->meter, &writer, request->point, request->value, &task->result);
    return request->verb != VERB_SYNC_TIME || sync_precheck(&device->meter, &writer, &task->result);
}

/* The reads before a write take time, in which the command may expire or its sender lose the right. */
static bool permit(void *context, enum level needed, struct result *result)
{
    struct running_write *run = context;
    struct site *site = recorder_site(run->recorder);
    struct writer now = {0};
    const bool allowed =
        may_run(run->task, site, &now.level) && writer_allows(&now, needed, "this write", result);
    site_release(site);
    if (!allowed || run->noted)
        return allowed;
    struct error error;
    run->noted = recorder_note(run->recorder, run->task, true, &error) == STATUS_OK;
    return run->noted ||
           result_fail(result, OUTCOME_FAILED,
                       "nothing was written, because the write cannot be noted in the audit trail: %s",
                       error.text);
}

static void run_verb(struct running_write *run, const struct writer *writer, struct store *store)
{
    const struct command_request *request = &run->task->request;
    struct result *result = &run->task->result;
    struct device *device = run->bus.device;
    struct error error;
    if (request->verb == VERB_SET) {
        bus_writer_set(writer, request->point, request->value, result);
    } else if (request->verb == VERB_SYNC_TIME) {
        bus_writer_sync(writer, store, request->user ? request->user : "anonymous", result);
    } else if (device_connect(device, &error) != STATUS_OK || device_read_now(device, &error) != STATUS_OK) {
        result_fail(result, OUTCOME_UNREACHABLE, "the meter could not be read: %s", error.text);
    }
}

void execute_on_bus(struct task *task, struct device *device, const struct meter_binding *binding,
                    struct recorder *recorder, struct store *store)
{
    struct site *site = recorder_site(recorder);
    struct running_write run = {
        .bus = {.device = device, .binding = binding}, .task = task, .recorder = recorder};
    struct writer writer = bus_writer_open(&run.bus, site);
    writer.permit = permit;
    if (may_run(task, site, &writer.level))
        run_verb(&run, &writer, store);
    site_release(site);
}

void execute_resend(struct task *task, const struct device_config *device, struct store *store)
{
    struct result *result = &task->result;
    const struct zone *zone = device->meter.zone;
    const struct archive *archive = model_archive(device->meter.model, task->request.archive);
    if (!archive) {
        refuse_archive(device->meter.model, result);
        return;
    }
    int64_t from = 0;
    int64_t to = 0;
    if (!take_range(&task->request, zone, &from, &to, result))
        return;
    struct archive_coverage held;
    struct error error;
    uint64_t count = 0;
    if (store_coverage(store, device->id, archive->name, &held, &error) != STATUS_OK ||
        store_resend(store, device->id, archive->name, from, to, &count, &error) != STATUS_OK) {
        result_fail(result, OUTCOME_FAILED, "the records cannot be queued: %s", error.text);
        return;
    }
    json_string(&result->extra, "archive", archive->name);
    json_integer(&result->extra, "count", (int64_t)count);
    char first[TIME_TEXT_SIZE];
    if (held.records == 0 || held.first_utc > from)
        result_warn(result,
                    "the gateway holds no record of this archive before %s; `heat2mqtt archive` reads any "
                    "older ones from the meter",
                    held.records > 0 ? time_format(zone, held.first_utc, first) : "now");
}

bool execute_begin_reread(struct task *task, struct device *device, struct recorder *recorder,
                          struct reread_request *reread)
{
    struct site *site = recorder_site(recorder);
    enum level level = LEVEL_NONE;
    const bool may = may_run(task, site, &level) && take_reread(task, device_config(device), reread);
    site_release(site);
    struct error error;
    if (!may)
        return false;
    if (device_reread(device, reread, &error) != STATUS_OK)
        return result_fail(&task->result, error.status == STATUS_FULL ? OUTCOME_FAILED : OUTCOME_UNREACHABLE,
                           "the archive could not be read: %s", error.text);
    json_string(&task->result.extra, "archive",
                device_config(device)->meter.model->archives[reread->archive].name);
    return true;
}
