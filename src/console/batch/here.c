/* Runs a batch while no gateway does, with a thread for each of its buses. */
#include "members.h"

#include "heat2mqtt/line/modem.h"
#include "heat2mqtt/line/wire.h"
#include "heat2mqtt/store/forecast.h"
#include "heat2mqtt/util/clock.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>

#define STACK_SIZE ((size_t)512 * 1024)
#define SIGNAL_CHECK_NS 20000000L

struct own_bus {
    struct own_batch *owner;
    struct batch_member *first, *end;
    struct line *line;
    pthread_t thread;
    bool has_thread;
    int64_t awaits_call_until_us; /* 0 in the middle of a command, which a second call must not continue */
    const struct meter *waiting;  /* of the command under way, if that has --wait */
    bool is_writing;              /* the batch's mutex guards it */
};

struct own_batch {
    struct batch batch; /* first, so that a batch leads here */
    struct own_bus *buses;
    size_t bus_count;
    struct store *store; /* for rereads */
    struct database *audit;
    int64_t began_us;
    atomic_size_t threads;
    atomic_bool is_interrupted;
};

struct own_run {
    struct run run; /* first, so that a run leads here */
    struct own_bus *bus;
};

static int64_t end_of_waiting(const struct own_batch *own)
{
    return own->began_us + ERRAND_LONGEST_WAIT * US_PER_SECOND;
}

/* A command that has written has only the reading back left, which any later call can bring. */
static int64_t wait_until(void *context, const struct error *reason, int64_t lost_us)
{
    (void)reason;
    (void)lost_us;
    const struct own_bus *bus = context;
    if (bus->waiting && bus->waiting->peer.writes_sent > 0 && !bus->owner->is_interrupted)
        return end_of_waiting(bus->owner);
    return bus->awaits_call_until_us;
}

static enum status recognise(void *context, struct error *error)
{
    struct meter *meter = context;
    bool is_same = true;
    const enum status status = meter->is_identified ? meter_recognise(meter, &is_same, error) : STATUS_OK;
    if (status != STATUS_OK || is_same)
        return status;
    return error_set(error, STATUS_WRONG_MODEL,
                     "another meter answers at address %s since the modem called again; check the site",
                     peer_address(&meter->peer).text);
}

static bool set_writing(struct own_bus *bus, bool is_writing)
{
    struct own_batch *own = bus->owner;
    pthread_mutex_lock(&own->batch.mutex);
    bus->is_writing = is_writing && (bus->is_writing || !own->is_interrupted);
    const bool is_set = bus->is_writing;
    pthread_mutex_unlock(&own->batch.mutex);
    return is_set;
}

static bool is_abandoned(struct run *run)
{
    return !set_writing(((struct own_run *)run)->bus, true);
}

/* Without --wait, an absent modem costs one time-out, as a dead meter does. */
static bool await_call(struct own_bus *bus, struct batch_member *member)
{
    struct error error;
    if (!member->bus->options.modem)
        return true;
    bus->awaits_call_until_us = member_waits(member)
                                    ? end_of_waiting(bus->owner)
                                    : bus->owner->began_us + member->run.config->meter.timeout_ms * US_PER_MS;
    const enum status status = line_open(bus->line, &error);
    bus->awaits_call_until_us = 0;
    return status == STATUS_OK || result_from_error(&member->deed.result, &error);
}

static bool meets_its_meter(struct run *run, struct meter_binding *binding, struct result *result)
{
    struct error error;
    const enum status status = run_connect(run, &error);
    binding_adopt(binding, run->meter);
    return binding_check(binding, run->meter, status, &error) == STATUS_OK ||
           result_from_error(result, &error);
}

/* False when the modem did not call. */
static bool attempt(struct own_bus *bus, struct batch_member *member, struct meter_binding *binding)
{
    struct own_run own = {member->run, bus};
    struct run *run = &own.run;
    struct deed *deed = &member->deed;
    run->meter = meter_new(&run->config->meter, bus->line);
    run->is_abandoned = is_abandoned;
    if (member->bus->options.modem) {
        run->meter->peer.recognise = recognise;
        run->meter->peer.context = run->meter;
    }
    const bool has_line = await_call(bus, member);
    if (has_line && member->request.verb == CONSOLE_REREAD) {
        const struct reread_request request =
            deed_reread_request(run, model_archive(run->meter->model, member->request.name));
        deed_reread_here(run, deed, bus->owner->store, &request);
    } else if (has_line && meets_its_meter(run, binding, &deed->result)) {
        bus->waiting = member_waits(member) ? run->meter : NULL;
        deed_write(run, deed);
        bus->waiting = NULL;
    }
    set_writing(bus, false);
    if (run->mode == RUN_AS_PREVIEW && deed->result.outcome == OUTCOME_UNREACHABLE &&
        member->request.verb == CONSOLE_SET)
        deed_preview_unread(run, deed);
    meter_free(run->meter);
    return has_line;
}

static void perform(struct own_bus *bus, struct batch_member *member)
{
    struct result *result = &member->deed.result;
    struct meter_binding binding = {0};
    if (bus->owner->audit &&
        !binding_load(&binding, bus->owner->audit, member->bus, member->run.config, result))
        return;
    while (!bus->owner->is_interrupted) {
        const bool had_line = attempt(bus, member, &binding);
        if (result->outcome == OUTCOME_OK || result->wrote)
            return;
        const bool was_cut = had_line && member_waits(member) && result->outcome != OUTCOME_INVALID &&
                             !wire_is_open(bus->line);
        if (!was_cut && !bus->owner->is_interrupted)
            return;
        result_free(result);
        *result = (struct result){0};
    }
    result_fail(result, OUTCOME_EXPIRED, "nothing was written: the command was interrupted");
}

static void *serve_bus(void *context)
{
    struct own_bus *bus = context;
    for (struct batch_member *member = bus->first; member < bus->end; member++) {
        if (member_may_begin(member))
            perform(bus, member);
        member_report(member);
    }
    bus->owner->threads--;
    return NULL;
}

/* Each line takes two descriptors. */
static void allow_many_lines(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0)
        return;
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
}

/* No call is answered until all the modems are known, so that none is turned away as a stranger. */
static void open_buses(struct own_batch *own)
{
    struct batch *batch = &own->batch;
    struct own_bus *bus = NULL;
    own->buses = memory_zeroed(batch->count, sizeof *own->buses);
    allow_many_lines();
    modem_server_hold();
    for (struct batch_member *member = batch->members; member < batch->members + batch->count; member++) {
        const struct bus_config *config = member->bus;
        if (!bus || bus->first->bus != config) {
            bus = &own->buses[own->bus_count++];
            *bus = (struct own_bus){
                .owner = own, .first = member, .line = line_new(config->port, config->adds_ninth_bit)};
            line_set_options(bus->line, &config->options);
            if (config->options.modem)
                modem_expect(bus->line, &(struct modem_hooks){.wait_until = wait_until, .context = bus});
        }
        bus->end = member + 1;
        member->run.audit = own->audit;
    }
    modem_server_release();
}

static void start_bus(struct own_bus *bus)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    bus->owner->threads++;
    bus->has_thread = pthread_create(&bus->thread, &attributes, serve_bus, bus) == 0;
    pthread_attr_destroy(&attributes);
    if (bus->has_thread)
        return;
    bus->owner->threads--;
    for (struct batch_member *member = bus->first; member < bus->end; member++) {
        result_fail(
            &member->deed.result, OUTCOME_FAILED,
            "nothing was written: no thread can be started; start the gateway, or name a smaller group");
        member_report(member);
    }
}

/* A write that has begun is finished, and read back unless its modem has hung up. */
static void interrupt(struct own_batch *own)
{
    pthread_mutex_lock(&own->batch.mutex);
    own->is_interrupted = true;
    for (size_t i = 0; i < own->bus_count; i++) {
        if (!own->buses[i].is_writing)
            line_cancel(own->buses[i].line);
        else if (own->buses[i].first->bus->options.modem)
            line_wake(own->buses[i].line);
    }
    pthread_mutex_unlock(&own->batch.mutex);
}

static void run_buses(struct own_batch *own)
{
    const sigset_t signals = run_block_signals();
    open_buses(own);
    batch_announce_waits(&own->batch);
    for (size_t i = 0; i < own->bus_count; i++)
        start_bus(&own->buses[i]);
    while (own->threads > 0) {
        if (sigtimedwait(&signals, NULL, &(struct timespec){.tv_nsec = SIGNAL_CHECK_NS}) > 0)
            interrupt(own);
    }
    for (size_t i = 0; i < own->bus_count; i++) {
        if (own->buses[i].has_thread)
            pthread_join(own->buses[i].thread, NULL);
        line_free(own->buses[i].line);
    }
    free(own->buses);
}

static bool open_store(struct own_batch *own, struct error *error)
{
    const struct run *run = &own->batch.members[0].run;
    if (run->mode == RUN_AS_PREVIEW)
        return true;
    if (run->request->verb == CONSOLE_REREAD)
        own->store = store_open(run->site->state_dir, store_limits_of(run->site), error);
    else
        own->audit = audit_open(run->site->state_dir, true, error);
    if (own->store)
        own->audit = audit_of(own->store);
    return own->audit != NULL;
}

enum exit_status batch_run_here(const struct batch_request *request, struct site *site,
                                const struct console_terminal *terminal)
{
    struct own_batch own = {.began_us = clock_now_us()};
    struct error error;
    enum exit_status status = EXIT_FAILED;
    batch_open(&own.batch, request, site, NULL, *terminal);
    const struct run *first = &own.batch.members[0].run;
    if (open_store(&own, &error)) {
        run_buses(&own);
        status = batch_conclude(&own.batch);
    } else {
        run_note(first, "nothing was done: %s", error.text);
    }
    if (own.store) {
        run_note(first, "any late and revised records are sent when the gateway starts");
        store_close(own.store);
    } else {
        audit_close(own.audit);
    }
    batch_close(&own.batch);
    return status;
}
