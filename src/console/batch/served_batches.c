/* Runs batches inside the gateway. Each member is an errand, so a batch has no thread and no slot. */
#include "heat2mqtt/console/served_batches.h"

#include "../local_socket.h"
#include "../served_command.h"
#include "members.h"

#include "heat2mqtt/util/clock.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#define MAX_BATCHES 1000

struct served_batch {
    struct batch batch; /* first, so that a batch leads here; its mutex guards `unsent` and `is_over` */
    struct served_batches *owner;
    struct served_batch *next;
    cJSON *request;
    int fd;
    struct buffer unsent;
    size_t sent;
    bool is_over;
    atomic_bool is_gone; /* its client has left */
};

struct served_batches {
    const struct console_services *services;
    int epoll_fd;
    struct served_batch *first;
    size_t count;
};

/* Each event comes once, because a hang-up would otherwise be told without end. */
static void watch(struct served_batch *served, int operation, uint32_t events)
{
    epoll_ctl(served->owner->epoll_fd, operation, served->fd,
              &(struct epoll_event){.events = events | EPOLLONESHOT, .data.ptr = served});
}

/* With the batch's mutex held. */
static bool take(void *context, enum console_message kind, const char *text)
{
    struct served_batch *served = context;
    local_socket_append_message(&served->unsent, kind, text);
    watch(served, EPOLL_CTL_MOD, EPOLLOUT);
    return !served->is_gone;
}

static void report(struct batch_member *member)
{
    struct served_batch *served = (struct served_batch *)member->batch;
    if (!member_report(member))
        return;
    const enum exit_status status = batch_conclude(&served->batch);
    pthread_mutex_lock(&served->batch.mutex);
    take(served, CONSOLE_EXIT, (char[]){(char)('0' + status), '\0'});
    served->is_over = true;
    pthread_mutex_unlock(&served->batch.mutex);
}

static bool is_abandoned(struct run *run)
{
    return ((struct served_batch *)member_of(run)->batch)->is_gone;
}

static void end_reread(void *context, const struct reread_counts *counts, const struct error *failure)
{
    struct batch_member *member = context;
    deed_end_reread(&member->run, &member->deed, counts, failure);
    errand_end(&member->errand);
}

static bool begin_reread(struct batch_member *member)
{
    struct run *run = &member->run;
    const struct archive *archive = model_archive(run->meter->model, member->request.name);
    if (!archive)
        return result_fail(&member->deed.result, OUTCOME_INVALID, "this meter has no such archive");
    struct reread_request request = deed_reread_request(run, archive);
    struct error error;
    request.done = end_reread;
    request.context = member;
    return device_reread(run->device, &request, &error) == STATUS_OK ||
           result_fail(&member->deed.result,
                       error.status == STATUS_FULL ? OUTCOME_FAILED : OUTCOME_UNREACHABLE,
                       "the archive could not be read: %s", error.text);
}

static bool attempt(struct errand *errand, struct device *device)
{
    struct batch_member *member = (struct batch_member *)errand;
    struct run *run = &member->run;
    struct result *result = &member->deed.result;
    run->device = device;
    run->meter = device_meter(device);
    if (device_is_away(device) && (run->mode == RUN_AS_PREVIEW || member->request.verb == CONSOLE_REREAD))
        result_fail(result, OUTCOME_UNREACHABLE,
                    "the modem is not connected; --wait waits for its next call");
    else if (member->request.verb == CONSOLE_REREAD)
        return !begin_reread(member);
    else
        deed_write(run, &member->deed);
    if (run->mode == RUN_AS_PREVIEW && result->outcome == OUTCOME_UNREACHABLE &&
        member->request.verb == CONSOLE_SET)
        deed_preview_unread(run, &member->deed);
    return true;
}

/* Without this row the wait is only not to be seen; the note that a write depends on comes later. */
static void note_waiting(struct errand *errand)
{
    struct batch_member *member = (struct batch_member *)errand;
    const struct audit_row row = result_audit_waiting(deed_row(&member->run, &member->deed));
    deed_note(&member->run, &member->deed, &row, &(struct error){0});
}

static void release(struct errand *errand)
{
    report((struct batch_member *)errand);
}

static bool send_out(struct batch_member *member, struct errands *errands)
{
    static const struct errand_kind kind = {.attempt = attempt, .put_back = note_waiting, .release = release};
    struct errand *errand = &member->errand;
    *errand =
        (struct errand){.kind = &kind, .device = member->run.config->id, .result = &member->deed.result};
    member->run.errand = errand;
    member->run.is_abandoned = is_abandoned;
    if (member_waits(member)) {
        errand->expires_utc = clock_utc() + ERRAND_LONGEST_WAIT;
        errand->expires_us = clock_now_us() + ERRAND_LONGEST_WAIT * US_PER_SECOND;
        note_waiting(errand);
    }
    return errands_add(errands, errand, member->bus, member->run.config);
}

static void start(struct served_batches *batches, const struct batch_request *request, struct site *site,
                  cJSON *tree, int fd)
{
    struct served_batch *served = memory_zeroed(1, sizeof *served);
    struct batch *batch = &served->batch;
    batch_open(batch, request, site, batches->services, (struct console_terminal){take, served});
    served->owner = batches;
    served->request = tree;
    served->fd = fd;
    served->next = batches->first;
    batches->first = served;
    batches->count++;
    watch(served, EPOLL_CTL_ADD, 0);
    batch_announce_waits(batch);
    for (struct batch_member *member = batch->members; member < batch->members + batch->count; member++) {
        if (!member_may_begin(member) || !send_out(member, commands_errands(batches->services->commands)))
            report(member);
    }
}

static const char *find_refusal(const struct served_batches *batches, const struct batch_request *request,
                                const struct site *site, const char *key)
{
    char own_key[BATCH_KEY_SIZE];
    if (!batch_key(request, site, own_key) || strcmp(own_key, key) != 0)
        return "the running gateway has other settings for these devices than the file has; nothing was "
               "done: "
               "reload it first, with `systemctl reload heat2mqtt`";
    if (batches->count == MAX_BATCHES)
        return "1000 console commands wait already; end some, or name many devices in one with --group";
    return NULL;
}

bool served_batches_take(struct served_batches *batches, struct site *site, const char *text, int fd)
{
    struct batch_request request;
    const char *key = NULL;
    cJSON *tree = local_socket_read_batch(text, &request, &key);
    if (!tree)
        return false;
    const char *refusal = find_refusal(batches, &request, site, key);
    if (refusal)
        served_command_refuse(fd, refusal);
    /* A client that has given up on a gateway that hung was told that nothing was done. */
    if (!refusal && send(fd, (char[]){CONSOLE_HEARD, '\0'}, 2, MSG_NOSIGNAL | MSG_DONTWAIT) == 2) {
        start(batches, &request, site, tree, fd);
    } else {
        close(fd);
        cJSON_Delete(tree);
    }
    return true;
}

/* With the batch's mutex held. False when the client has left. */
static bool send_what_fits(struct served_batch *served)
{
    struct buffer *unsent = &served->unsent;
    while (served->sent < unsent->size) {
        const ssize_t count = send(served->fd, unsent->data + served->sent, unsent->size - served->sent,
                                   MSG_NOSIGNAL | MSG_DONTWAIT);
        if (count < 0)
            return errno == EAGAIN;
        served->sent += (size_t)count;
    }
    buffer_clear(unsent);
    served->sent = 0;
    return true;
}

static void finish(struct served_batch *served)
{
    struct served_batch **place = &served->owner->first;
    while (*place != served)
        place = &(*place)->next;
    *place = served->next;
    served->owner->count--;
    close(served->fd);
    batch_close(&served->batch);
    buffer_free(&served->unsent);
    cJSON_Delete(served->request);
    free(served);
}

static void serve(struct served_batch *served, uint32_t events)
{
    struct batch *batch = &served->batch;
    pthread_mutex_lock(&batch->mutex);
    const bool is_there = !(events & (EPOLLHUP | EPOLLERR)) && send_what_fits(served);
    const bool is_done = served->is_over && (!is_there || served->unsent.size == 0);
    if (is_there && !is_done)
        watch(served, EPOLL_CTL_MOD, served->unsent.size > 0 ? EPOLLOUT : 0);
    pthread_mutex_unlock(&batch->mutex);
    if (is_done) {
        finish(served);
    } else if (!is_there && !atomic_exchange(&served->is_gone, true)) {
        for (size_t i = 0; i < batch->count; i++)
            errand_withdraw(&batch->members[i].errand);
    }
}

void served_batches_serve(struct served_batches *batches)
{
    struct epoll_event events[16];
    const int count = epoll_wait(batches->epoll_fd, events, COUNT_OF(events), 0);
    for (int i = 0; i < count; i++)
        serve(events[i].data.ptr, events[i].events);
}

int served_batches_fd(const struct served_batches *batches)
{
    return batches->epoll_fd;
}

struct served_batches *served_batches_new(const struct console_services *services)
{
    const int epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    if (epoll_fd < 0)
        return NULL;
    struct served_batches *batches = memory_zeroed(1, sizeof *batches);
    *batches = (struct served_batches){.services = services, .epoll_fd = epoll_fd};
    return batches;
}

void served_batches_free(struct served_batches *batches)
{
    if (!batches)
        return;
    for (struct served_batch *served = batches->first, *next = NULL; served; served = next) {
        next = served->next;
        send_what_fits(served);
        finish(served);
    }
    close(batches->epoll_fd);
    free(batches);
}
