/* Nobody is ever locked out; guesses only wait for their turn:
 *  - wrong passwords share one budget, which refills. Attempts wait for it briefly, the user with the
 *    fewest first and the newest first, so the right password after a flood is the next to be hashed;
 *  - credentials that were right before pass by a keyed digest, without a hash. That is a way to test
 *    guesses too, so it has a budget of its own, for each user;
 *  - credentials that were wrong a moment ago, as from a flow with an old password, cost nothing. */
#include "heat2mqtt/command/password_gate.h"

#include "heat2mqtt/command/credentials.h"
#include "rate_limit.h"

#include <stdlib.h>
#include <string.h>

#define FAILURE_BURST 30
#define FAILURE_INTERVAL_US (200 * US_PER_MS)
#define SHORTCUT_BURST 10000
#define SHORTCUT_INTERVAL_US (100 * US_PER_MS)
#define MAX_ATTEMPTS 32
#define MAX_WAIT_US (3 * US_PER_SECOND)
#define MAX_MEMORY ((size_t)4 * 1024 * 1024)
#define WRONG_REMEMBERED 16

struct held_claim {
    struct password_claim claim;
    struct held_claim *next;
};

/* The claims that wait with one name and password. */
struct login_attempt {
    struct digest name, credentials;
    struct site *site;
    const struct user_config *user; /* NULL when no password can be right */
    const char *hash;               /* then another user's, so that the answer takes as long */
    bool is_hashing;
    int64_t since_us;
    struct held_claim *first, *last;
};

struct verified {
    struct digest name, credentials;
    struct rate_limit guesses;
};

struct password_gate {
    password_handler handler;
    void *context;
    struct digest key;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t wake;
    bool started, stopped;

    struct rate_limit failures;
    struct login_attempt attempts[MAX_ATTEMPTS]; /* oldest first */
    size_t attempt_count;
    size_t memory;
    struct verified *verified; /* one a user at most */
    size_t verified_count;
    struct digest wrong[WRONG_REMEMBERED];
    size_t next_wrong;
};

static void conclude(struct password_gate *gate, struct login_attempt *attempt, enum password_verdict verdict)
{
    while (attempt->first) {
        struct held_claim *held = attempt->first;
        attempt->first = held->next;
        gate->memory -= held->claim.memory;
        gate->handler(gate->context, held->claim.subject, verdict, attempt->user);
        free(held);
    }
    site_release(attempt->site);
    const struct login_attempt *end = &gate->attempts[--gate->attempt_count];
    memmove(attempt, attempt + 1, (size_t)(end - attempt) * sizeof *attempt);
}

static struct login_attempt *find_attempt(struct password_gate *gate, const struct digest *credentials)
{
    for (size_t i = 0; i < gate->attempt_count; i++) {
        if (digest_equal(&gate->attempts[i].credentials, credentials))
            return &gate->attempts[i];
    }
    return NULL;
}

static struct verified *find_verified(struct password_gate *gate, const struct digest *name)
{
    for (size_t i = 0; i < gate->verified_count; i++) {
        if (digest_equal(&gate->verified[i].name, name))
            return &gate->verified[i];
    }
    return NULL;
}

static size_t attempts_under_name(const struct password_gate *gate, const struct login_attempt *attempt)
{
    size_t count = 0;
    for (size_t i = 0; i < gate->attempt_count; i++)
        count += memcmp(&gate->attempts[i].name, &attempt->name, sizeof attempt->name) == 0;
    return count;
}

/* The attempt to hash next, or the one to give up first; NULL when none waits. */
static struct login_attempt *pick(struct password_gate *gate, bool to_hash)
{
    struct login_attempt *best = NULL;
    size_t best_count = 0;
    for (size_t i = 0; i < gate->attempt_count; i++) {
        struct login_attempt *attempt = &gate->attempts[i];
        const size_t count = attempts_under_name(gate, attempt);
        if (!attempt->is_hashing && (!best || (to_hash ? count <= best_count : count > best_count))) {
            best = attempt;
            best_count = count;
        }
    }
    return best;
}

static void remember(struct password_gate *gate, const struct login_attempt *attempt, bool right)
{
    if (!right) {
        rate_limit_spend(&gate->failures, clock_now_us());
        gate->wrong[gate->next_wrong++ % WRONG_REMEMBERED] = attempt->credentials;
        return;
    }
    struct verified *verified = find_verified(gate, &attempt->name);
    if (!verified) {
        gate->verified = memory_resize(gate->verified, gate->verified_count + 1, sizeof *gate->verified);
        verified = &gate->verified[gate->verified_count++];
        *verified = (struct verified){
            .name = attempt->name, .guesses = {.burst = SHORTCUT_BURST, .interval_us = SHORTCUT_INTERVAL_US}};
    }
    verified->credentials = attempt->credentials;
}

/* Unlocks the gate for the time of the hash. */
static void hash_attempt(struct password_gate *gate, struct login_attempt *attempt)
{
    const struct digest credentials = attempt->credentials;
    char *hash = memory_string(attempt->hash);
    char *password = memory_string(attempt->first->claim.password);
    attempt->is_hashing = true;
    pthread_mutex_unlock(&gate->mutex);
    const bool matches = password_matches(password, hash);
    explicit_bzero(password, strlen(password));
    free(password);
    free(hash);
    pthread_mutex_lock(&gate->mutex);

    attempt = find_attempt(gate, &credentials);
    if (!attempt)
        return;
    const bool right = matches && attempt->user;
    remember(gate, attempt, right);
    conclude(gate, attempt, right ? PASSWORD_RIGHT : PASSWORD_WRONG);
}

static void *serve(void *context)
{
    struct password_gate *gate = context;
    pthread_mutex_lock(&gate->mutex);
    while (!gate->stopped) {
        const int64_t now = clock_now_us();
        const int64_t ready_at = rate_limit_ready_at(&gate->failures);
        struct login_attempt *next = pick(gate, true);
        if (!next)
            clock_cond_wait(&gate->wake, &gate->mutex, CLOCK_NEVER);
        else if (ready_at <= now)
            hash_attempt(gate, next);
        else if (now - gate->attempts[0].since_us > MAX_WAIT_US)
            conclude(gate, &gate->attempts[0], PASSWORD_NOT_CHECKED);
        else
            clock_cond_wait(&gate->wake, &gate->mutex, ready_at);
    }
    pthread_mutex_unlock(&gate->mutex);
    return NULL;
}

static bool is_known_right(struct password_gate *gate, const struct login_attempt *attempt)
{
    struct verified *verified = find_verified(gate, &attempt->name);
    if (!verified || rate_limit_ready_at(&verified->guesses) > attempt->since_us)
        return false;
    if (digest_equal(&verified->credentials, &attempt->credentials))
        return true;
    rate_limit_spend(&verified->guesses, attempt->since_us);
    return false;
}

static bool is_known_wrong(const struct password_gate *gate, const struct login_attempt *attempt)
{
    for (size_t i = 0; i < WRONG_REMEMBERED; i++) {
        if (digest_equal(&gate->wrong[i], &attempt->credentials))
            return true;
    }
    return false;
}

/* Some user's hash, always the same for one name; NULL when no user has one. */
static const char *decoy_hash(const struct site *site, const struct digest *name)
{
    for (size_t i = 0; i < site->user_count; i++) {
        const char *hash = site->users[(name->bytes[0] + i) % site->user_count].password_hash;
        if (hash)
            return hash;
    }
    return NULL;
}

static bool make_room(struct password_gate *gate, const struct password_claim *claim)
{
    while (gate->attempt_count == MAX_ATTEMPTS || gate->memory + claim->memory > MAX_MEMORY) {
        struct login_attempt *victim = pick(gate, false);
        if (!victim)
            return false;
        conclude(gate, victim, PASSWORD_NOT_CHECKED);
    }
    return true;
}

static void hold(struct password_gate *gate, struct login_attempt *attempt,
                 const struct password_claim *claim)
{
    if (gate->memory + claim->memory > MAX_MEMORY) {
        gate->handler(gate->context, claim->subject, PASSWORD_NOT_CHECKED, NULL);
        return;
    }
    gate->memory += claim->memory;
    struct held_claim *held = memory_copy(&(struct held_claim){.claim = *claim}, sizeof *held);
    *(attempt->first ? &attempt->last->next : &attempt->first) = held;
    attempt->last = held;
}

/* A gateway that never sees a password never has the thread. */
static bool start(struct password_gate *gate)
{
    if (!gate->started)
        gate->started = pthread_create(&gate->thread, NULL, serve, gate) == 0;
    return gate->started;
}

static void admit(struct password_gate *gate, const struct login_attempt *attempt,
                  const struct password_claim *claim)
{
    struct login_attempt *waiting = find_attempt(gate, &attempt->credentials);
    if (waiting) {
        hold(gate, waiting, claim);
    } else if (!attempt->hash || is_known_wrong(gate, attempt)) {
        gate->handler(gate->context, claim->subject, PASSWORD_WRONG, NULL);
    } else if (is_known_right(gate, attempt)) {
        gate->handler(gate->context, claim->subject, PASSWORD_RIGHT, attempt->user);
    } else if (gate->stopped || !start(gate) || !make_room(gate, claim)) {
        gate->handler(gate->context, claim->subject, PASSWORD_NOT_CHECKED, NULL);
    } else {
        waiting = &gate->attempts[gate->attempt_count++];
        *waiting = *attempt;
        site_retain(waiting->site);
        hold(gate, waiting, claim);
        pthread_cond_signal(&gate->wake);
    }
}

void password_gate_check(struct password_gate *gate, struct site *site, const struct password_claim *claim)
{
    const struct user_config *user = site_user(site, claim->name);
    const char *hash = user && !user->signed_only ? user->password_hash : NULL;
    /* With the hash in the digest, a reload that changes it voids what is remembered. */
    const char *const texts[] = {claim->name, hash, claim->password};
    const struct digest name = digest_of_texts(&gate->key, texts, 1);
    const struct login_attempt attempt = {.name = name,
                                          .credentials = digest_of_texts(&gate->key, texts, COUNT_OF(texts)),
                                          .site = site,
                                          .user = hash ? user : NULL,
                                          .hash = hash ? hash : decoy_hash(site, &name),
                                          .since_us = clock_now_us()};
    pthread_mutex_lock(&gate->mutex);
    admit(gate, &attempt, claim);
    pthread_mutex_unlock(&gate->mutex);
}

struct password_gate *password_gate_new(password_handler handler, void *context)
{
    struct password_gate *gate = memory_zeroed(1, sizeof *gate);
    gate->handler = handler;
    gate->context = context;
    gate->key = digest_random();
    gate->failures = (struct rate_limit){.burst = FAILURE_BURST, .interval_us = FAILURE_INTERVAL_US};
    pthread_mutex_init(&gate->mutex, NULL);
    clock_cond_init(&gate->wake);
    return gate;
}

void password_gate_stop(struct password_gate *gate)
{
    pthread_mutex_lock(&gate->mutex);
    gate->stopped = true;
    while (gate->attempt_count > 0)
        conclude(gate, &gate->attempts[0], PASSWORD_NOT_CHECKED);
    pthread_cond_signal(&gate->wake);
    pthread_mutex_unlock(&gate->mutex);
}

void password_gate_free(struct password_gate *gate)
{
    if (gate->started)
        pthread_join(gate->thread, NULL);
    pthread_mutex_destroy(&gate->mutex);
    pthread_cond_destroy(&gate->wake);
    free(gate->verified);
    free(gate);
}
