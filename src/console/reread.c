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
    struct reread_counts counts;
    struct error error; /* STATUS_OK when the archive was read to its end */
    sem_t has_come;
};

static void take_end(void *context, const struct reread_counts *counts, const struct error *failure)
{
    struct comparison_end *end = context;
    end->counts = *counts;
    end->error = failure ? *failure : (struct error){0};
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
static void compare_in_gateway(struct run *run, struct reread_request *request, struct comparison_end *end)
{
    sem_init(&end->has_come, 0, 0);
    request->done = take_end;
    request->context = end;
    const bool is_begun = device_reread(run->device, request, &end->error) == STATUS_OK;
    run->leave_bus(run);
    while (is_begun && sem_wait(&end->has_come) != 0)
        continue;
    sem_destroy(&end->has_come);
}

static void compare_here(struct run *run, struct store *store, const struct reread_request *request,
                         struct comparison_end *end)
{
    end->error.status = run_connect(run, &end->error);
    if (end->error.status == STATUS_OK)
        end->error.status =
            stored_archive_reread(store, run->config, run->meter, request->archive, &request->range,
                                  request->watcher, &end->counts, &end->error);
}

static void audit(const struct run *run, struct store *store, int64_t utc, const struct result *result)
{
    struct audit_row row = {.utc = utc,
                            .source = "console",
                            .user = run->request->user,
                            .device = run->config->id,
                            .command = "reread"};
    struct error error;
    result_audit(result, &row);
    if (audit_save(audit_of(store), &row, &(int64_t){0}, &error) != STATUS_OK)
        run_note(run, "warning: this is missing from the audit trail: %s", error.text);
    if (run->services)
        commands_count(run->services->commands, &row, result);
}

static void print_for_people(const struct run *run, const struct reread_counts *counts,
                             const struct result *result)
{
    char restored[32] = "";
    if (counts->restored > 0)
        snprintf(restored, sizeof restored, ", restored %" PRIu32, counts->restored);
    run_print(run, "%s: held %" PRIu32 ", late %" PRIu32 ", revised %" PRIu32 "%s\n",
              outcome_name(result->outcome), counts->held, counts->late, counts->revised, restored);
    if (result->remark[0])
        run_note(run, "%s%s", result->outcome == OUTCOME_OK ? "warning: " : "", result->remark);
}

enum exit_status run_reread(struct run *run)
{
    const struct console_request *asked = run->request;
    const struct archive *archive = run_find_archive(run);
    if (!archive)
        return EXIT_USAGE;
    struct comparison_end end = {0};
    struct store *store = run->services
                              ? run->services->store
                              : store_open(run->site->state_dir, store_limits_of(run->site), &end.error);
    if (!store)
        return run_fail(run, &end.error);
    struct reread_request request = {
        .archive = (size_t)(archive - run->meter->model->archives),
        .range = {.from_utc = asked->from_utc == TIME_UNKNOWN ? INT64_MIN : asked->from_utc,
                  .to_utc = asked->to_utc == TIME_UNKNOWN ? INT64_MAX : asked->to_utc},
        .watcher = {show_progress, run}};
    const int64_t utc = clock_utc();
    if (run->services)
        compare_in_gateway(run, &request, &end);
    else
        compare_here(run, store, &request, &end);

    struct result result = {0};
    json_string(&result.extra, "archive", asked->name);
    result_of_reread(&result, &end.counts, end.error.status == STATUS_OK ? NULL : &end.error,
                     "run the command again");
    audit(run, store, utc, &result);
    if (asked->json)
        run_print_result(run, &result, "reread");
    else
        print_for_people(run, &end.counts, &result);
    if (!run->services && end.counts.late + end.counts.revised > 0)
        run_note(run, "the late and revised records are sent when the gateway starts");
    if (!run->services)
        store_close(store);
    result_free(&result);
    return result.outcome == OUTCOME_OK ? EXIT_DONE : EXIT_FAILED;
}
