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

struct served_command {
    struct run run; /* first, so that a run leads to its command */
    const struct served_command_start *start;
    struct request_target target;
    struct loan loan;
    struct site *bus_site; /* held, so that no later site can have its address */
    struct buffer unsent;
    size_t sent;
    bool is_gone;
};

void served_command_refuse(int fd, const char *reason)
{
    struct buffer out = {0};
    local_socket_append_message(&out, CONSOLE_NOTE, reason);
    local_socket_append_message(&out, CONSOLE_EXIT, "1");
    send(fd, out.data, out.size, MSG_NOSIGNAL | MSG_DONTWAIT);
    buffer_free(&out);
}

/* True when nothing is left to send. */
static bool send_what_fits(struct served_command *command)
{
    struct buffer *unsent = &command->unsent;
    while (!command->is_gone && command->sent < unsent->size) {
        const ssize_t count = send(command->start->fd, unsent->data + command->sent,
                                   unsent->size - command->sent, MSG_NOSIGNAL | MSG_DONTWAIT);
        if (count < 0 && errno == EAGAIN)
            return false;
        command->is_gone = count < 0;
        command->sent += count < 0 ? 0 : (size_t)count;
    }
    buffer_clear(unsent);
    command->sent = 0;
    return true;
}

/* Never while the bus is borrowed. */
static void send_all(struct served_command *command)
{
    while (!send_what_fits(command)) {
        struct pollfd waits[] = {{.fd = command->start->fd, .events = POLLOUT},
                                 {.fd = command->start->stop_fd, .events = POLLIN}};
        poll(waits, COUNT_OF(waits), -1);
        command->is_gone = waits[1].revents != 0;
    }
}

static bool take(void *context, enum console_message kind, const char *text)
{
    struct served_command *command = context;
    local_socket_append_message(&command->unsent, kind, text);
    send_what_fits(command);
    return !command->is_gone;
}

static void take_trace(void *context, const char *line)
{
    take(context, CONSOLE_TRACE, line);
}

static bool is_abandoned(struct run *run)
{
    struct served_command *command = (struct served_command *)run;
    struct pollfd hang_up = {.fd = command->start->fd};
    command->is_gone = command->is_gone || poll(&hang_up, 1, 0) > 0;
    return command->is_gone;
}

static enum status borrow(struct served_command *command, bool again, struct error *error)
{
    const enum status status =
        loan_take(&command->loan, command->start->services->poller, command->target.device, again);
    if (status == STATUS_FULL)
        return error_set(error, status, "too many commands wait for this bus; try again soon");
    if (status != STATUS_OK || (again && command->loan.site != command->bus_site))
        return error_set(error, STATUS_CANCELLED,
                         "the gateway is stopping or has restarted this bus; run the command again");
    return STATUS_OK;
}

static void leave_bus(struct run *run)
{
    struct served_command *command = (struct served_command *)run;
    if (command->loan.device)
        loan_return(&command->loan);
}

static enum status share_bus(struct run *run, struct error *error)
{
    struct served_command *command = (struct served_command *)run;
    loan_return(&command->loan);
    send_all(command);
    if (is_abandoned(run))
        return error_set(error, STATUS_CANCELLED, "the console has left");
    return borrow(command, true, error);
}

static bool is_same_meter(const struct site *site, const struct request_target *asked,
                          struct request_target *own)
{
    return request_target_of(site, asked->device, own) && strcmp(own->port, asked->port) == 0 &&
           strcmp(own->model, asked->model) == 0 && strcmp(own->address.text, asked->address.text) == 0;
}

/* The file may have been edited since the gateway read it. Only reading is safe then. */
static bool agrees_on_device(const struct served_command *command, const struct site *site)
{
    const enum console_verb verb = command->run.request->verb;
    struct request_target own;
    const bool is_same = is_same_meter(site, &command->target, &own);
    if (is_same && strcmp(own.bus_hash, command->target.bus_hash) == 0)
        return true;
    const bool goes_on = is_same && (verb == CONSOLE_READ || verb == CONSOLE_ARCHIVE);
    run_note(&command->run, "%sthe running gateway has other settings for this bus than the file has; %s",
             goes_on ? "warning: " : "",
             goes_on ? "its own are used"
                     : "nothing was done: reload it first, with `systemctl reload heat2mqtt`");
    return goes_on;
}

static enum exit_status perform(struct served_command *command)
{
    struct run *run = &command->run;
    struct request_target own;
    struct error error;
    if (!is_same_meter(command->start->site, &command->target, &own)) {
        agrees_on_device(command, command->start->site);
        return EXIT_FAILED;
    }
    if (borrow(command, false, &error) != STATUS_OK)
        return run_fail(run, &error);
    command->bus_site = site_retain(command->loan.site);
    run->device = command->loan.device;
    run->config = device_config(run->device);
    run->meter = device_meter(run->device);
    if (run->request->trace)
        line_trace_thread(take_trace, command);
    const enum exit_status status =
        agrees_on_device(command, command->bus_site) ? run_perform(run) : EXIT_FAILED;
    leave_bus(run);
    site_release(command->bus_site);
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

void served_command_run(const struct served_command_start *start)
{
    struct console_request request;
    struct served_command command = {.start = start};
    cJSON *tree = local_socket_read_request(start->request, &request, &command.target);
    if (!tree) {
        served_command_refuse(
            start->fd,
            "the gateway does not understand this command; restart it if heat2mqtt has been upgraded");
        return;
    }
    const struct console_terminal terminal = {take, &command};
    command.run = (struct run){.request = &request,
                               .terminal = &terminal,
                               .site = start->site,
                               .services = start->services,
                               .share_bus = share_bus,
                               .leave_bus = leave_bus,
                               .is_abandoned = is_abandoned};
    if (!uses_port(start->site, command.target.port))
        take(&command, CONSOLE_ELSEWHERE, "");
    else if (take(&command, CONSOLE_HEARD, ""))
        take(&command, CONSOLE_EXIT, (char[]){(char)('0' + perform(&command)), '\0'});
    send_all(&command);
    buffer_free(&command.unsent);
    cJSON_Delete(tree);
}
