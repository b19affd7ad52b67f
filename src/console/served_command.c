/* Runs one console command inside the gateway. It borrows the bus a step at a time, and waits for its client
 * only in between, so a slow client delays nothing but its own command. */
#include "served_command.h"

#include "local_socket.h"
#include "run.h"

#include "heat2mqtt/poll/loan.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>

struct session {
    struct run run; /* first, so that a run leads to its session */
    const struct session_start *start;
    struct wire_target target;
    struct loan loan;
    struct site *bus_site; /* held, so that no later site can have its address */
    struct buffer unsent;
    size_t sent;
    bool is_gone;
};

static void append_message(struct buffer *out, enum console_message kind, const char *text)
{
    buffer_char(out, (char)kind);
    buffer_append(out, text, strlen(text) + 1);
}

void session_refuse(int fd, const char *reason)
{
    struct buffer out = {0};
    append_message(&out, CONSOLE_NOTE, reason);
    append_message(&out, CONSOLE_EXIT, "1");
    send(fd, out.data, out.size, MSG_NOSIGNAL | MSG_DONTWAIT);
    buffer_free(&out);
}

/* True when nothing is left to send. */
static bool send_what_fits(struct session *session)
{
    struct buffer *unsent = &session->unsent;
    while (!session->is_gone && session->sent < unsent->size) {
        const ssize_t count = send(session->start->fd, unsent->data + session->sent,
                                   unsent->size - session->sent, MSG_NOSIGNAL | MSG_DONTWAIT);
        if (count < 0 && errno == EAGAIN)
            return false;
        session->is_gone = count < 0;
        session->sent += count < 0 ? 0 : (size_t)count;
    }
    buffer_clear(unsent);
    session->sent = 0;
    return true;
}

/* Never while the bus is borrowed. */
static void send_all(struct session *session)
{
    while (!send_what_fits(session)) {
        struct pollfd waits[] = {{.fd = session->start->fd, .events = POLLOUT},
                                 {.fd = session->start->stop_fd, .events = POLLIN}};
        poll(waits, COUNT_OF(waits), -1);
        session->is_gone = waits[1].revents != 0;
    }
}

static bool take(void *context, enum console_message kind, const char *text)
{
    struct session *session = context;
    append_message(&session->unsent, kind, text);
    send_what_fits(session);
    return !session->is_gone;
}

static void take_trace(void *context, const char *line)
{
    take(context, CONSOLE_TRACE, line);
}

static bool is_abandoned(struct run *run)
{
    struct session *session = (struct session *)run;
    struct pollfd hang_up = {.fd = session->start->fd};
    session->is_gone = session->is_gone || poll(&hang_up, 1, 0) > 0;
    return session->is_gone;
}

static enum status borrow(struct session *session, bool again, struct error *error)
{
    const enum status status =
        loan_take(&session->loan, session->start->services->poller, session->target.device, again);
    if (status == STATUS_FULL)
        return error_set(error, status, "too many commands wait for this bus; try again soon");
    if (status != STATUS_OK || (again && session->loan.site != session->bus_site))
        return error_set(error, STATUS_CANCELLED,
                         "the gateway is stopping or has restarted this bus; run the command again");
    return STATUS_OK;
}

static void leave_bus(struct run *run)
{
    struct session *session = (struct session *)run;
    if (session->loan.device)
        loan_return(&session->loan);
}

static enum status share_bus(struct run *run, struct error *error)
{
    struct session *session = (struct session *)run;
    loan_return(&session->loan);
    send_all(session);
    if (is_abandoned(run))
        return error_set(error, STATUS_CANCELLED, "the console has left");
    return borrow(session, true, error);
}

static bool is_same_meter(const struct site *site, const struct wire_target *asked, struct wire_target *own)
{
    return wire_target_of(site, asked->device, own) && strcmp(own->port, asked->port) == 0 &&
           strcmp(own->model, asked->model) == 0 && own->address == asked->address;
}

/* The file may have been edited since the gateway read it. Only reading is safe then. */
static bool agrees_on_device(const struct session *session, const struct site *site)
{
    const enum console_verb verb = session->run.request->verb;
    struct wire_target own;
    const bool is_same = is_same_meter(site, &session->target, &own);
    if (is_same && strcmp(own.bus_hash, session->target.bus_hash) == 0)
        return true;
    const bool goes_on = is_same && (verb == CONSOLE_READ || verb == CONSOLE_ARCHIVE);
    run_note(&session->run, "%sthe running gateway has other settings for this bus than the file has; %s",
             goes_on ? "warning: " : "",
             goes_on ? "its own are used"
                     : "nothing was done: reload it first, with `systemctl reload heat2mqtt`");
    return goes_on;
}

static enum exit_status perform(struct session *session)
{
    struct run *run = &session->run;
    struct wire_target own;
    struct error error;
    if (!is_same_meter(session->start->site, &session->target, &own)) {
        agrees_on_device(session, session->start->site);
        return EXIT_FAILED;
    }
    if (borrow(session, false, &error) != STATUS_OK)
        return run_fail(run, &error);
    session->bus_site = site_retain(session->loan.site);
    run->device = session->loan.device;
    run->config = device_config(run->device);
    run->meter = device_meter(run->device);
    if (run->request->trace)
        line_trace_thread(take_trace, session);
    const enum exit_status status =
        agrees_on_device(session, session->bus_site) ? run_perform(run) : EXIT_FAILED;
    leave_bus(run);
    site_release(session->bus_site);
    return status;
}

static bool uses_port(const struct site *site, const char *port)
{
    for (size_t i = 0; i < site->bus_count; i++) {
        if (strcmp(site->buses[i].port, port) == 0)
            return true;
    }
    return false;
}

void session_serve(const struct session_start *start)
{
    struct console_request request;
    struct session session = {.start = start};
    cJSON *tree = wire_read_request(start->request, &request, &session.target);
    if (!tree) {
        session_refuse(
            start->fd,
            "the gateway does not understand this command; restart it if heat2mqtt has been upgraded");
        return;
    }
    const struct console_terminal terminal = {take, &session};
    session.run = (struct run){.request = &request,
                               .terminal = &terminal,
                               .site = start->site,
                               .services = start->services,
                               .share_bus = share_bus,
                               .leave_bus = leave_bus,
                               .is_abandoned = is_abandoned};
    if (!uses_port(start->site, session.target.port))
        take(&session, CONSOLE_ELSEWHERE, "");
    else if (take(&session, CONSOLE_HEARD, ""))
        take(&session, CONSOLE_EXIT, (char[]){(char)('0' + perform(&session)), '\0'});
    send_all(&session);
    buffer_free(&session.unsent);
    cJSON_Delete(tree);
}
