/* Keeps errands in order for each device, hands them to their buses, and ends those that cannot run. */
#include "heat2mqtt/command/errands.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/clock.h"

#include <stdlib.h>
#include <string.h>

#define CHAINS 512
#define CUTS_BEFORE_YIELDING 2
/* A step of the date wakes nobody, so the dates are looked at this often. */
#define TEND_US US_PER_SECOND
#define RESTART_US (50 * US_PER_MS)

struct errands {
    struct poller *poller;
    struct store *store;
    struct errand_hooks hooks;

    pthread_mutex_t mutex;         /* taken before the poller's locks */
    struct errand *chains[CHAINS]; /* by a hash of the device, oldest first */
    size_t count;
    int64_t tend_us;
    bool is_stopped;
};

static struct errand **chain_of(struct errands *errands, const char *device)
{
    return &errands->chains[bytes_hash_text(BYTES_HASH_START, device) % CHAINS];
}

static bool waits(const struct errand *errand)
{
    return errand->expires_us != 0;
}

static bool is_in_line_for(const struct errand *errand, const char *device)
{
    return waits(errand) && errand->state <= ERRAND_POSTED && strcmp(errand->device, device) == 0;
}

/* With the lock held, as in all that follow unless they take it. */
static void tend_by(struct errands *errands, int64_t due_us)
{
    if (due_us >= errands->tend_us)
        return;
    errands->tend_us = due_us;
    errands->hooks.wake(errands->hooks.context);
}

/* Why an errand may not begin, or NULL. */
static const char *find_obstacle(const struct errand *errand, enum outcome *outcome)
{
    *outcome = OUTCOME_EXPIRED;
    if (errand->fate == ERRAND_WITHDRAWN)
        return "the console left before the command began";
    if (waits(errand) && (clock_now_us() >= errand->expires_us || clock_utc() >= errand->expires_utc))
        return errand->cut_attempts > 0 ? "the command expired, because each call ended before the meter had "
                                          "answered it; check the "
                                          "meter, and let the modem stay connected for longer"
                                        : "the modem did not call before the command expired; check the "
                                          "modem, then send it again, under a new id";
    *outcome = OUTCOME_INVALID;
    if (errand->fate == ERRAND_ORPHANED)
        return "the device was removed, or got another model, address, port, modem or serial, while the "
               "command waited; send it again if it is meant for the new meter";
    *outcome = OUTCOME_UNREACHABLE;
    return errand->errands->is_stopped ? "the gateway is stopping; send the command again, under a new id"
                                       : NULL;
}

static bool is_obstructed(const struct errand *errand)
{
    return find_obstacle(errand, &(enum outcome){0}) != NULL;
}

static bool is_preceded(const struct errand *errand)
{
    const struct errand_hooks *hooks = &errand->errands->hooks;
    return hooks->is_preceded(hooks->context, errand);
}

/* False, with a refusal in its result, when it may not begin. */
static bool may_begin(const struct errand *errand)
{
    enum outcome outcome = OUTCOME_OK;
    const char *obstacle = find_obstacle(errand, &outcome);
    return !obstacle || result_fail(errand->result, outcome, "nothing was written: %s", obstacle);
}

static void run_errand(struct job *job, struct device *device);

static bool post(struct errand *errand)
{
    /* A dead meter, or a command that fits no call, must not take every call from polling. */
    errand->job = (struct job){.run = run_errand,
                               .waits_until_us = errand->expires_us,
                               .lets_polling_first = errand->cut_attempts >= CUTS_BEFORE_YIELDING};
    const bool is_posted = poller_post(errand->errands->poller, errand->device, &errand->job) == STATUS_OK;
    errand->state = is_posted ? ERRAND_POSTED : ERRAND_HELD;
    return is_posted;
}

/* Only the oldest that waits for a device is on its bus. */
static void advance(struct errands *errands, const char *device)
{
    struct errand *oldest = *chain_of(errands, device);
    while (oldest && !is_in_line_for(oldest, device))
        oldest = oldest->next;
    if (oldest && oldest->state == ERRAND_HELD &&
        (is_obstructed(oldest) || is_preceded(oldest) || !post(oldest)))
        tend_by(errands, clock_now_us() + RESTART_US);
}

void errand_end(struct errand *errand)
{
    struct errands *errands = errand->errands;
    if (errand->kind->record)
        errand->kind->record(errand);
    pthread_mutex_lock(&errands->mutex);
    struct errand **place = chain_of(errands, errand->device);
    while (*place != errand)
        place = &(*place)->next;
    *place = errand->next;
    errand->state = ERRAND_ENDED;
    errands->count--;
    advance(errands, errand->device);
    pthread_mutex_unlock(&errands->mutex);
    errand->kind->release(errand);
}

/* False when it may not wait any longer, and has its result. */
static bool wait_again(struct errand *errand)
{
    struct errands *errands = errand->errands;
    pthread_mutex_lock(&errands->mutex);
    const bool may_wait = may_begin(errand);
    if (may_wait) {
        errand->state = ERRAND_HELD;
        advance(errands, errand->device);
    }
    pthread_mutex_unlock(&errands->mutex);
    return may_wait;
}

static bool was_cut_short(const struct errand *errand, const struct device *device)
{
    return waits(errand) && errand->result->outcome == OUTCOME_UNREACHABLE && !errand->result->wrote &&
           device_job_was_cut(device);
}

static void put_back(struct errand *errand)
{
    result_free(errand->result);
    *errand->result = (struct result){0};
    errand->kind->put_back(errand);
    pthread_mutex_lock(&errand->errands->mutex);
    errand->cut_attempts++;
    pthread_mutex_unlock(&errand->errands->mutex);
}

/* Takes the lock. A meter that had never been heard is from now on the one that the device's errands mean. */
static void bind_all(struct errands *errands, const char *device, const struct meter *meter)
{
    pthread_mutex_lock(&errands->mutex);
    for (struct errand *errand = *chain_of(errands, device); errand; errand = errand->next) {
        if (strcmp(errand->device, device) == 0)
            binding_adopt(&errand->binding, meter);
    }
    pthread_mutex_unlock(&errands->mutex);
}

/* False when it has its result. */
static bool goes_on_after_attempt(struct errand *errand, struct device *device)
{
    struct errands *errands = errand->errands;
    pthread_mutex_lock(&errands->mutex);
    /* A reload may have passed just before the errand was added. */
    if (binding_place(device_bus_config(device), device_config(device)) != errand->binding.place)
        errand->fate = ERRAND_ORPHANED;
    const bool may = may_begin(errand);
    pthread_mutex_unlock(&errands->mutex);
    if (!may)
        return false;
    bind_all(errands, errand->device, device_meter(device));
    if (!errand->kind->attempt(errand, device)) {
        pthread_mutex_lock(&errands->mutex);
        errand->state = ERRAND_LASTING;
        advance(errands, errand->device);
        pthread_mutex_unlock(&errands->mutex);
        return true;
    }
    bind_all(errands, errand->device, device_meter(device));
    if (!was_cut_short(errand, device))
        return false;
    put_back(errand);
    return wait_again(errand);
}

static bool refuse_for_restart(const struct errand *errand)
{
    return result_from_error(errand->result, &(struct error){.status = STATUS_CANCELLED});
}

static void run_errand(struct job *job, struct device *device)
{
    struct errand *errand = (struct errand *)job;
    const bool goes_on = device          ? goes_on_after_attempt(errand, device)
                         : waits(errand) ? wait_again(errand)
                                         : refuse_for_restart(errand);
    if (!goes_on)
        errand_end(errand);
}

static bool has_room(struct errands *errands, const struct errand *errand)
{
    size_t in_line = 0;
    for (const struct errand *other = *chain_of(errands, errand->device); other; other = other->next)
        in_line += is_in_line_for(other, errand->device);
    if (waits(errand) && in_line >= ERRANDS_PER_DEVICE)
        return result_fail(
            errand->result, OUTCOME_UNREACHABLE,
            "nothing was written: %d commands wait for this device already; wait for their results",
            ERRANDS_PER_DEVICE);
    return errands->count < ERRANDS_IN_ALL ||
           result_fail(errand->result, OUTCOME_UNREACHABLE,
                       "nothing was written: %d commands are waiting already; wait for their results",
                       ERRANDS_IN_ALL);
}

bool errands_add(struct errands *errands, struct errand *errand, const struct bus_config *bus,
                 const struct device_config *device)
{
    if (!binding_load(&errand->binding, audit_of(errands->store), bus, device, errand->result))
        return false;
    pthread_mutex_lock(&errands->mutex);
    errand->accepted_us = clock_now_us();
    errand->errands = errands;
    const bool is_added = may_begin(errand) && has_room(errands, errand) &&
                          (waits(errand) || post(errand) || refuse_for_restart(errand));
    if (is_added) {
        struct errand **end = chain_of(errands, errand->device);
        while (*end)
            end = &(*end)->next;
        *end = errand;
        errands->count++;
        advance(errands, errand->device);
        tend_by(errands, clock_now_us() + TEND_US);
    }
    pthread_mutex_unlock(&errands->mutex);
    return is_added;
}

void errand_withdraw(struct errand *errand)
{
    struct errands *errands = errand->errands;
    if (!errands)
        return;
    pthread_mutex_lock(&errands->mutex);
    errand->fate = ERRAND_WITHDRAWN;
    tend_by(errands, clock_now_us());
    pthread_mutex_unlock(&errands->mutex);
}

bool errands_visit(struct errands *errands, const char *device,
                   bool (*visit)(struct errand *errand, void *context), void *context)
{
    pthread_mutex_lock(&errands->mutex);
    struct errand *errand = *chain_of(errands, device);
    while (errand && (strcmp(errand->device, device) != 0 || !visit(errand, context)))
        errand = errand->next;
    pthread_mutex_unlock(&errands->mutex);
    return errand != NULL;
}

static bool take_back(struct errand *errand)
{
    return errand->state == ERRAND_HELD ||
           (errand->state == ERRAND_POSTED &&
            poller_withdraw(errand->errands->poller, errand->device, &errand->job));
}

static struct errand *find_older(struct errands *errands, const char *device, int64_t accepted_us)
{
    struct errand *errand = *chain_of(errands, device);
    while (errand && (errand->state > ERRAND_POSTED || strcmp(errand->device, device) != 0))
        errand = errand->next;
    return errand && errand->accepted_us < accepted_us ? errand : NULL;
}

bool errands_run_older(struct errands *errands, struct device *device, int64_t accepted_us,
                       struct result *result)
{
    const char *id = device_config(device)->id;
    struct error error;
    pthread_mutex_lock(&errands->mutex);
    struct errand *older = find_older(errands, id, accepted_us);
    pthread_mutex_unlock(&errands->mutex);
    if (older && device_is_away(device) && line_open(device_meter(device)->peer.line, &error) != STATUS_OK)
        return result_from_error(result, &error);
    /* One that is met for the second time was cut short. */
    for (int64_t tried_us = 0; older;) {
        pthread_mutex_lock(&errands->mutex);
        older = find_older(errands, id, accepted_us);
        const bool is_taken =
            older && older->accepted_us > tried_us && !is_preceded(older) && take_back(older);
        if (is_taken) {
            older->state = ERRAND_POSTED;
            tried_us = older->accepted_us;
        }
        pthread_mutex_unlock(&errands->mutex);
        if (is_taken)
            run_errand(&older->job, device);
        else if (older)
            return result_fail(result, OUTCOME_UNREACHABLE,
                               "nothing was written: an older command still waits for this meter; send this "
                               "one again with `wait`, under a new id");
    }
    return true;
}

/* Takes the lock. The first of a chain that cannot run, with its result; or NULL. */
static struct errand *take_hopeless(struct errands *errands, struct errand *const *chain)
{
    pthread_mutex_lock(&errands->mutex);
    struct errand *errand = *chain;
    for (; errand; errand = errand->next) {
        if (is_obstructed(errand) && take_back(errand)) {
            may_begin(errand);
            errand->state = ERRAND_ENDED;
            break;
        }
        if (errand->state == ERRAND_HELD)
            advance(errands, errand->device);
    }
    pthread_mutex_unlock(&errands->mutex);
    return errand;
}

static void end_hopeless(struct errands *errands)
{
    for (size_t i = 0; i < CHAINS; i++) {
        for (struct errand *errand = NULL; (errand = take_hopeless(errands, &errands->chains[i]));)
            errand_end(errand);
    }
}

int64_t errands_tend(struct errands *errands)
{
    pthread_mutex_lock(&errands->mutex);
    const bool is_due = errands->tend_us <= clock_now_us();
    if (is_due)
        errands->tend_us = errands->count > 0 ? clock_now_us() + TEND_US : CLOCK_NEVER;
    const int64_t next_us = errands->tend_us;
    pthread_mutex_unlock(&errands->mutex);
    if (is_due)
        end_hopeless(errands);
    return next_us;
}

void errands_reload(struct errands *errands, const struct site *site)
{
    pthread_mutex_lock(&errands->mutex);
    for (size_t i = 0; i < CHAINS; i++) {
        for (struct errand *errand = errands->chains[i]; errand; errand = errand->next) {
            const struct bus_config *bus = NULL;
            const struct device_config *device = site_device(site, errand->device, &bus);
            if (!device || binding_place(bus, device) != errand->binding.place)
                errand->fate = ERRAND_ORPHANED;
        }
    }
    pthread_mutex_unlock(&errands->mutex);
}

void errands_stop(struct errands *errands)
{
    pthread_mutex_lock(&errands->mutex);
    errands->is_stopped = true;
    pthread_mutex_unlock(&errands->mutex);
    end_hopeless(errands);
}

struct errands *errands_new(struct poller *poller, struct store *store, struct errand_hooks hooks)
{
    struct errands *errands = memory_zeroed(1, sizeof *errands);
    errands->poller = poller;
    errands->store = store;
    errands->hooks = hooks;
    errands->tend_us = CLOCK_NEVER;
    pthread_mutex_init(&errands->mutex, NULL);
    return errands;
}

void errands_free(struct errands *errands)
{
    pthread_mutex_destroy(&errands->mutex);
    free(errands);
}
