/* Carries `heat2mqtt status` over the console's socket. The answer is sent and taken whole, so a pager holds
 * nothing in the gateway. */
#include "../local_socket.h"
#include "answer.h"

#include "heat2mqtt/store/records.h"
#include "heat2mqtt/util/json.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define PATIENCE_MS 30000

static const char *text_of(const cJSON *object, const char *key)
{
    return cJSON_GetStringValue(cJSON_GetObjectItemCaseSensitive(object, key));
}

static void send_answer(const struct buffer *answer, int fd, int stop_fd)
{
    struct pollfd waits[] = {{.fd = fd, .events = POLLOUT}, {.fd = stop_fd, .events = POLLIN}};
    size_t sent = 0;
    while (sent < answer->size && poll(waits, COUNT_OF(waits), PATIENCE_MS) > 0 && !waits[1].revents) {
        const ssize_t count = send(fd, answer->data + sent, answer->size - sent, MSG_NOSIGNAL | MSG_DONTWAIT);
        if (count < 0 && errno != EAGAIN)
            return;
        sent += count < 0 ? 0 : (size_t)count;
    }
}

bool overview_serve(const char *request, const struct gateway_parts *parts, const struct site *site, int fd,
                    int stop_fd)
{
    cJSON *tree = cJSON_Parse(request);
    const cJSON *asked = cJSON_GetObjectItemCaseSensitive(tree, "overview");
    const bool is_ours = asked != NULL;
    if (is_ours) {
        const struct overview_request overview = {
            text_of(asked, "group"), text_of(asked, "state"), text_of(asked, "search"),
            cJSON_IsTrue(cJSON_GetObjectItemCaseSensitive(asked, "json"))};
        struct buffer answer = {0};
        overview_answer(&overview, parts, site, &answer);
        send_answer(&answer, fd, stop_fd);
        buffer_free(&answer);
    }
    cJSON_Delete(tree);
    return is_ours;
}

static void ask(const struct overview_request *request, int fd, struct buffer *answer)
{
    struct buffer text = {0};
    json_open(&text, NULL);
    json_open(&text, "overview");
    json_string(&text, "group", request->group);
    json_string(&text, "state", request->state);
    json_string(&text, "search", request->search);
    json_bool(&text, "json", request->json);
    json_close(&text);
    json_close(&text);
    /* A gateway that has hung up may still have said why, so a failure here is left to the reading. */
    send(fd, text.data, text.size + 1, MSG_NOSIGNAL);
    buffer_free(&text);
    char bytes[4096];
    ssize_t count = 0;
    while (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, PATIENCE_MS) > 0 &&
           (count = recv(fd, bytes, sizeof bytes, 0)) > 0)
        buffer_append(answer, bytes, (size_t)count);
}

static void note(const struct console_terminal *terminal, const char *text)
{
    terminal->take(terminal->context, CONSOLE_NOTE, text);
}

static void ask_store(const struct overview_request *request, const struct site *site,
                      const struct console_terminal *terminal, struct buffer *answer)
{
    struct error error;
    struct held_records *records = held_records_open(site->state_dir, &error);
    note(terminal, "the gateway is not running, so this is what its store last knew");
    if (!records)
        note(terminal, error.text);
    held_records_close(records);
    overview_answer(request, NULL, site, answer);
}

/* A part of the list would pass for the whole, so nothing of one is shown. */
static enum exit_status replay(const struct buffer *answer, const struct console_terminal *terminal)
{
    const char *last = answer->size >= sizeof "x0" ? answer->data + answer->size - sizeof "x0" : NULL;
    if (!last || last[0] != CONSOLE_EXIT || last[2] != '\0' || (last > answer->data && last[-1] != '\0')) {
        note(terminal, "the gateway gave no whole answer; try again, and restart it if that fails too");
        return EXIT_FAILED;
    }
    for (const char *message = answer->data; message < last; message += strlen(message) + 1)
        terminal->take(terminal->context, (enum console_message)message[0], message + 1);
    return (enum exit_status)(last[1] - '0');
}

enum exit_status overview_run(const struct overview_request *request, const struct site *site,
                              const struct console_terminal *terminal)
{
    struct buffer answer = {0};
    const int fd = local_socket_connect(site->state_dir);
    if (fd >= 0) {
        ask(request, fd, &answer);
        close(fd);
    } else if (errno == ENOENT || errno == ECONNREFUSED) { /* a crash leaves a socket that refuses */
        if (!site->catalog) {                              /* from site_load_gateway */
            note(terminal,
                 "the gateway is not running, so only the configuration can name the devices; mend it first");
            return EXIT_USAGE;
        }
        ask_store(request, site, terminal, &answer);
    } else {
        struct error error;
        error_set(&error, STATUS_FAILED, "cannot reach the gateway at %s/" LOCAL_SOCKET_NAME ": %s; %s",
                  site->state_dir, strerror(errno),
                  errno == EACCES ? "only its own user and root may, so use sudo" : "restart it");
        note(terminal, error.text);
        return EXIT_FAILED;
    }
    const enum exit_status status = replay(&answer, terminal);
    buffer_free(&answer);
    return status;
}
