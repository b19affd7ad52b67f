/* The publisher's thread, and what other threads hand to it. */
#include "census.h"
#include "destination.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>

#define REPLY_BYTES_MAX ((size_t)2 * 1024 * 1024)
/* When readings come thick and fast they are taken in batches: waking three threads is most of their cost. */
#define GATHER_US (50 * US_PER_MS)
#define SAVE_RETRY_US (5 * US_PER_SECOND)

/* A result that waits in memory. */
struct reply {
    struct reply *next;
    struct reply_route *route; /* NULL for every destination */
    struct queue_entry *entry;
};

/* What other threads have handed over since the last turn. */
struct post {
    struct site *site;
    unsigned lanes;
    struct reply *first_reply, *last_reply;
    size_t reply_bytes;
    bool stop;
    bool gathering; /* the thread will soon read the live cache unasked */
};

struct publisher {
    struct surroundings around;
    struct post post; /* under the mailbox's lock */

    pthread_mutex_t lock; /* held by the thread while it changes what the diagnostics read */
    struct destination *destinations;
    struct destination *leaving;
    struct live_changes changes;
    int64_t changed_us; /* when the live cache last had changes */
    bool stopping;

    pthread_t thread;
    bool started;
    command_handler handler;
    void *context;
};

static void live_cache_changed(void *context)
{
    struct publisher *publisher = context;
    mailbox_lock(&publisher->around.mailbox);
    mailbox_unlock(&publisher->around.mailbox, !publisher->post.gathering);
}

static void store_changed(void *context, unsigned lanes)
{
    struct publisher *publisher = context;
    mailbox_lock(&publisher->around.mailbox);
    publisher->post.lanes |= lanes;
    mailbox_unlock(&publisher->around.mailbox, true);
}

static struct destination *take_named(struct destination **list, const char *name)
{
    while (*list && strcmp((*list)->name, name) != 0)
        list = &(*list)->next;
    struct destination *destination = *list;
    if (destination)
        *list = destination->next;
    return destination;
}

static void send_away(struct publisher *publisher, struct destination *destination)
{
    destination->leave_us = publisher->around.now_us;
    destination->next = publisher->leaving;
    publisher->leaving = destination;
}

static void send_all_away(struct publisher *publisher, struct destination *list)
{
    while (list) {
        struct destination *next = list->next;
        send_away(publisher, list);
        list = next;
    }
}

static void adopt_site(struct publisher *publisher, struct site *site)
{
    struct destination *old = publisher->destinations;
    struct destination **end = &publisher->destinations;
    for (size_t i = 0; i < site->destination_count; i++) {
        const struct destination_config *config = &site->destinations[i];
        struct destination *known = take_named(&old, config->name);
        if (known && known->context.config->hash == config->hash) {
            destination_rebind(known, site, config);
            *end = known;
        } else {
            *end = destination_new(&publisher->around, site, config);
            if (known) {
                lanes_hand_over_memory(known, *end);
                send_away(publisher, known);
            }
        }
        end = &(*end)->next;
    }
    *end = NULL;
    send_all_away(publisher, old);
}

/* Takes the entry. */
static void queue_in_memory(struct publisher *publisher, const char *name, struct queue_entry *entry)
{
    struct destination *first = publisher->stopping ? publisher->leaving : publisher->destinations;
    for (struct destination *destination = first; destination; destination = destination->next) {
        if (!name || strcmp(name, destination->name) == 0)
            lanes_add_to_memory(destination, queue_entry_copy(entry));
    }
    free(entry);
}

static struct post take_post(struct publisher *publisher)
{
    mailbox_lock(&publisher->around.mailbox);
    const struct post post = publisher->post;
    publisher->post = (struct post){0};
    mailbox_unlock(&publisher->around.mailbox, false);
    return post;
}

static void open_post(struct publisher *publisher)
{
    struct post post = take_post(publisher);
    if (post.site && !publisher->stopping)
        adopt_site(publisher, post.site);
    if (post.site)
        site_release(post.site);
    while (post.first_reply) {
        struct reply *reply = post.first_reply;
        post.first_reply = reply->next;
        queue_in_memory(publisher, reply->route ? reply->route->destination : NULL, reply->entry);
        reply_route_free(reply->route);
        free(reply);
    }
    bool connected = false;
    for (struct destination *destination = publisher->destinations; destination;
         destination = destination->next) {
        lanes_wake(destination, post.lanes);
        connected |= destination->connection != NULL;
    }
    /* Events that the disk refuses go out from memory; with no broker they wait for either to come back. */
    for (struct queue_entry *event = connected ? queue_take_unsaved(publisher->around.store) : NULL; event;) {
        struct queue_entry *next = event->next;
        queue_in_memory(publisher, NULL, event);
        event = next;
    }
    if (post.stop) {
        send_all_away(publisher, publisher->destinations);
        publisher->destinations = NULL;
        publisher->stopping = true;
    }
}

/* Walks the destinations in service, then those that are leaving. NULL gives the first. */
static struct destination *after(const struct publisher *publisher, const struct destination *destination)
{
    struct destination *next = destination ? destination->next : publisher->destinations;
    return next || (destination && destination->leave_us) ? next : publisher->leaving;
}

static void gather_if_busy(struct publisher *publisher)
{
    struct surroundings *around = &publisher->around;
    if (publisher->changes.count > 1 || around->now_us - publisher->changed_us < GATHER_US) {
        around->wake_us = earlier(around->wake_us, around->now_us + GATHER_US);
        mailbox_lock(&around->mailbox);
        publisher->post.gathering = true;
        mailbox_unlock(&around->mailbox, false);
    }
    publisher->changed_us = around->now_us;
}

static void read_live_changes(struct publisher *publisher)
{
    live_cache_take(publisher->around.cache, &publisher->changes);
    if (publisher->changes.count > 0)
        gather_if_busy(publisher);
    for (size_t i = 0; i < publisher->changes.count; i++) {
        const struct live_change *change = &publisher->changes.items[i];
        for (struct destination *each = after(publisher, NULL); each; each = after(publisher, each))
            live_before_change(each, change);
        roster_apply(&publisher->around.roster, change);
        for (struct destination *each = after(publisher, NULL); each; each = after(publisher, each))
            live_after_change(each, change);
    }
}

static void free_the_departed(struct publisher *publisher)
{
    for (struct destination **link = &publisher->leaving; *link;) {
        struct destination *destination = *link;
        if (destination_has_left(destination)) {
            *link = destination->next;
            destination_free(destination);
            publisher->around.wake_us = publisher->around.now_us;
        } else {
            link = &destination->next;
        }
    }
}

static void take_turn(struct publisher *publisher)
{
    struct surroundings *around = &publisher->around;
    around->now_us = clock_now_us();
    around->wake_us = CLOCK_NEVER;
    open_post(publisher);
    /* A changed destination waits for its former self, which has the same client id. */
    for (struct destination *each = after(publisher, NULL); each; each = after(publisher, each))
        destination_receive(each, !publisher->leaving);
    read_live_changes(publisher);
    for (struct destination *each = after(publisher, NULL); each; each = after(publisher, each))
        destination_send(each);
    free_the_departed(publisher);
    if (around->now_us >= around->save_us)
        around->save_us =
            queue_save(around->store) == STATUS_OK ? CLOCK_NEVER : around->now_us + SAVE_RETRY_US;
}

/* A batch thread does not push a running one aside when it wakes. Paho's threads inherit this, so that a
 * burst of messages passes between the three in one go, not one by one. */
static void run_in_batches(void)
{
    if (sched_getscheduler(0) == SCHED_OTHER)
        pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
}

static void *run(void *context)
{
    struct publisher *publisher = context;
    struct surroundings *around = &publisher->around;
    run_in_batches();
    around->started_us = clock_now_us();
    for (;;) {
        for (struct destination *each = after(publisher, NULL); each; each = after(publisher, each))
            inbox_dispatch(each, publisher->handler, publisher->context);
        pthread_mutex_lock(&publisher->lock);
        take_turn(publisher);
        pthread_mutex_unlock(&publisher->lock);
        if (publisher->stopping && !publisher->leaving)
            return NULL;
        mailbox_wait(&around->mailbox, earlier(around->wake_us, around->save_us));
    }
}

struct publisher *publisher_new(struct site *site, struct live_cache *cache, struct store *store,
                                struct error *error)
{
    (void)error;
    connection_prepare_process();
    struct publisher *publisher = memory_zeroed(1, sizeof *publisher);
    publisher->around = (struct surroundings){.store = store, .cache = cache, .save_us = CLOCK_NEVER};
    mailbox_init(&publisher->around.mailbox);
    pthread_mutex_init(&publisher->lock, NULL);
    census_record(site, store);
    census_remove_departed(site, store, cache);
    adopt_site(publisher, site);
    live_cache_listen(cache, live_cache_changed, publisher);
    queue_listen(store, store_changed, publisher);
    return publisher;
}

void publisher_start(struct publisher *publisher, command_handler handler, void *context)
{
    publisher->handler = handler;
    publisher->context = context;
    const int failure = pthread_create(&publisher->thread, NULL, run, publisher);
    if (failure) {
        log_error("cannot start the publisher's thread: %s", strerror(failure));
        abort();
    }
    publisher->started = true;
}

void publisher_reload(struct publisher *publisher, struct site *site)
{
    census_record(site, publisher->around.store);
    mailbox_lock(&publisher->around.mailbox);
    struct site *overtaken = publisher->post.site;
    publisher->post.site = site_retain(site);
    mailbox_unlock(&publisher->around.mailbox, true);
    if (overtaken)
        site_release(overtaken);
}

void publisher_stop(struct publisher *publisher)
{
    if (!publisher)
        return;
    struct surroundings *around = &publisher->around;
    mailbox_lock(&around->mailbox);
    publisher->post.stop = true;
    mailbox_unlock(&around->mailbox, true);
    if (publisher->started)
        pthread_join(publisher->thread, NULL);
    take_turn(publisher);
    live_cache_listen(around->cache, NULL, NULL);
    queue_listen(around->store, NULL, NULL);
    queue_save(around->store);
    roster_free(&around->roster);
    free(publisher->changes.items);
    pthread_mutex_destroy(&publisher->lock);
    mailbox_destroy(&around->mailbox);
    free(publisher);
}

static void post_reply(struct publisher *publisher, struct reply_route *route,
                       const struct queue_entry *entry)
{
    struct post *post = &publisher->post;
    mailbox_lock(&publisher->around.mailbox);
    const bool fits = post->reply_bytes < REPLY_BYTES_MAX;
    if (fits) {
        struct reply *reply =
            memory_copy(&(struct reply){.route = route, .entry = queue_entry_copy(entry)}, sizeof *reply);
        if (post->first_reply)
            post->last_reply->next = reply;
        else
            post->first_reply = reply;
        post->last_reply = reply;
        post->reply_bytes += sizeof *entry + strlen(entry->payload) + entry->correlation_size;
    }
    mailbox_unlock(&publisher->around.mailbox, true);
    if (!fits)
        reply_route_free(route);
}

void publisher_reply(struct publisher *publisher, const char *device, struct reply_route *route,
                     const char *payload, bool durable)
{
    struct queue_entry entry = {
        .kind = QUEUED_RESULT, .utc = clock_utc(), .device = device, .archive = "", .payload = payload};
    if (route) {
        entry.reply_to = route->reply_to;
        entry.correlation = route->correlation.data;
        entry.correlation_size = route->correlation.size;
    }
    if (durable &&
        queue_add_notice(publisher->around.store, route ? route->destination : NULL, &entry) == STATUS_OK)
        reply_route_free(route);
    else
        post_reply(publisher, route, &entry);
}

void publisher_diagnostics(struct publisher *publisher, struct buffer *out)
{
    pthread_mutex_lock(&publisher->lock);
    for (struct destination *destination = publisher->destinations; destination;
         destination = destination->next)
        destination_diagnostics(destination, out);
    pthread_mutex_unlock(&publisher->lock);
}
