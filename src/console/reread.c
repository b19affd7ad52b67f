/* The console's `reread`: compares an archive with the store, and queues what is late or decodes differently.
 */
#include "run.h"

#include "heat2mqtt/poll/reread.h"
#include "heat2mqtt/poll/stored_archives.h"
#include "heat2mqtt/store/forecast.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/json.h"

#include <inttypes.h>
#include <semaphore.h>

struct comparison_end {
    struct run *run;
    struct deed *deed;
    sem_t has_come;
};

void deed_end_reread(const struct run *run, struct deed *deed, const struct reread_counts *counts,
                     const struct error *failure)
{
    deed->counts = *counts;
    json_string(&deed->result.extra, "archive", run->request->name);
    result_of_reread(&deed->result, counts, failure, "run the command again");
}

static void take_end(void *context, const struct reread_counts *counts, const struct error *failure)
{
    struct comparison_end *end = context;
    deed_end_reread(end->run, end->deed, counts, failure);
    sem_post(&end->has_come);
}

/* In the gateway the bus's thread calls this, while the command's own only waits. */
static void show_progress(void *context, uint32_t done, uint32_t total)
{
    char text[32];
    snprintf(text, sizeof text, "%" PRIu32 " %" PRIu32, done, total);
    run_say(context, CONSOLE_PROGRESS, text);
}

/* The bus does the reading, in its background. */
static void reread_in_gateway(struct run *run, struct deed *deed, struct reread_request *request)
{
    struct comparison_end end = {.run = run, .deed = deed};
    struct error error;
    sem_init(&end.has_come, 0, 0);
    request->done = take_end;
    request->context = &end;
    if (device_reread(run->device, request, &error) != STATUS_OK)
        take_end(&end, &(struct reread_counts){0}, &error);
    run->leave_bus(run);
    while (sem_wait(&end.has_come) != 0)
        continue;
    sem_destroy(&end.has_come);
}

void deed_reread_here(struct run *run, struct deed *deed, struct store *store,
                      const struct reread_request *request)
{
    struct reread_counts counts = {0};
    struct error error;
    error.status = run_connect(run, &error);
    if (error.status == STATUS_OK)
        error.status = stored_archive_reread(store, run->config, run->meter, request->archive,
                                             &request->range, request->watcher, &counts, &error);
    deed_end_reread(run, deed, &counts, error.status == STATUS_OK ? NULL : &error);
}

struct reread_request deed_reread_request(const struct run *run, const struct archive *archive)
{
    const struct console_request *asked = run->request;
    return (struct reread_request){
        .archive = (size_t)(archive - run->meter->model->archives),
        .range = {.from_utc = asked->from_utc == TIME_UNKNOWN ? INT64_MIN : asked->from_utc,
                  .to_utc = asked->to_utc == TIME_UNKNOWN ? INT64_MAX : asked->to_utc}};
}

void deed_describe_reread(const struct deed *deed, struct buffer *out)
{
    const struct reread_counts *counts = &deed->counts;
    buffer_format(out, "held %" PRIu32 ", late %" PRIu32 ", revised %" PRIu32, counts->held, counts->late,
                  counts->revised);
    if (counts->restored > 0)
        buffer_format(out, ", restored %" PRIu32, counts->restored);
}

static void print_for_people(const struct run *run, const struct deed *deed)
{
    const struct result *result = &deed->result;
    struct buffer counts = {0};
    deed_describe_reread(deed, &counts);
    run_print(run, "%s: %s\n", outcome_name(result->outcome), counts.data);
    buffer_free(&counts);
    if (result->remark[0])
        run_note(run, "%s%s", result->outcome == OUTCOME_OK ? "warning: " : "", result->remark);
}

enum exit_status run_reread(struct run *run)
{
    const struct archive *archive = run_find_archive(run);
    if (!archive)
        return EXIT_USAGE;
    struct error error;
    struct store *store = run->services
                              ? run->services->store
                              : store_open(run->site->state_dir, store_limits_of(run->site), &error);
    if (!store)
        return run_fail(run, &error);
    struct reread_request request = deed_reread_request(run, archive);
    struct deed deed = {.utc = clock_utc()};
    request.watcher = (struct reread_watcher){show_progress, run};
    run->audit = audit_of(store);
    if (run->services)
        reread_in_gateway(run, &deed, &request);
    else
        deed_reread_here(run, &deed, store, &request);

    deed_record(run, &deed);
    if (run->request->json)
        run_print_result(run, &deed.result, deed_command(run));
    else
        print_for_people(run, &deed);
    if (!run->services && deed.counts.late + deed.counts.revised > 0)
        run_note(run, "the late and revised records are sent when the gateway starts");
    if (!run->services)
        store_close(store);
    result_free(&deed.result);
    return deed.result.outcome == OUTCOME_OK ? EXIT_DONE : EXIT_FAILED;
}
