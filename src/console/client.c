/* The command line's end of the console's socket. */
#include "local_socket.h"
#include "run.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define ANSWER_WAIT_MS 30000

static bool socket_is_there(const char *state_dir)
{
    struct buffer path = {0};
    buffer_format(&path, "%s/" LOCAL_SOCKET_NAME, state_dir);
    const bool is_there = access(path.data, F_OK) == 0;
    buffer_free(&path);
    return is_there;
}

/* False when there is no sign of a gateway: a crash leaves a socket that refuses connections. */
static bool explain_no_connection(const struct run *run, int cause)
{
    const char *folder = run->site->state_dir;
    if (cause == ECONNREFUSED || !socket_is_there(folder))
        return false;
    run_note(run, "cannot reach the gateway at %s/" LOCAL_SOCKET_NAME ": %s; %s", folder, strerror(cause),
             cause == EACCES ? "only its own user and root may, so use sudo" : "restart it");
    return true;
}

static bool send_request(const struct run *run, int fd, const struct buffer *text)
{
    const bool fits = text->size <= LOCAL_SOCKET_MAX_REQUEST;
    /* A gateway that has hung up may still have said why, so a failure here is left to the reading. */
    if (fits)
        send(fd, text->data, text->size, MSG_NOSIGNAL);
    else
        run_note(run, "the command is longer than %d bytes; check its point and value",
                 LOCAL_SOCKET_MAX_REQUEST);
    return fits;
}

static void explain_end(const struct run *run)
{
    const bool writes = run->request->verb == CONSOLE_SET || run->request->verb == CONSOLE_SYNC_TIME;
    run_note(run, "the gateway stopped before the command had ended; %s",
             writes ? "the write may have reached the meter: see `heat2mqtt audit`" : "run it again");
}

/* False when the gateway leaves the command to this program. */
static bool relay(const struct run *run, FILE *stream, enum exit_status *status)
{
    char *message = NULL;
    size_t capacity = 0;
    bool is_ours = true;
    for (bool goes_on = true; goes_on;) {
        const ssize_t size = getdelim(&message, &capacity, '\0', stream);
        if (size < 2 || message[size - 1] != '\0') {
            explain_end(run);
            break;
        }
        const enum console_message kind = (enum console_message)message[0];
        if (kind == CONSOLE_EXIT)
            *status = (enum exit_status)(message[1] - '0');
        is_ours = kind != CONSOLE_ELSEWHERE;
        goes_on = is_ours && kind != CONSOLE_EXIT && run_say(run, kind, message + 1);
    }
    free(message);
    return is_ours;
}

bool run_ask_gateway(const struct run *run, const struct buffer *text, enum exit_status *status)
{
    *status = EXIT_FAILED;
    const int fd = local_socket_connect(run->site->state_dir);
    FILE *stream = fd < 0 ? NULL : fdopen(fd, "r");
    if (!stream)
        return explain_no_connection(run, errno);
    bool is_ours = true;
    if (!send_request(run, fd, text))
        *status = EXIT_USAGE;
    else if (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, ANSWER_WAIT_MS) <= 0)
        run_note(run, "the gateway does not answer, and nothing was done; restart it");
    else
        is_ours = relay(run, stream, status);
    fclose(stream);
    return is_ours;
}

bool console_ask_gateway(const struct console_request *request, const struct site *site, const char *device,
                         const struct console_terminal *terminal, enum exit_status *status)
{
    struct request_target target;
    struct buffer text = {0};
    request_target_of(site, device, &target);
    local_socket_write_request(&text, request, &target);
    const bool is_ours =
        run_ask_gateway(&(struct run){.request = request, .terminal = terminal, .site = site}, &text, status);
    buffer_free(&text);
    return is_ours;
}
