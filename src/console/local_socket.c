/* Opens the console's socket, and writes and reads its requests. */
#include "local_socket.h"

#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/text.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define VERSION 1
#define BACKLOG 64
#define CONNECT_SECONDS 30
#define FURTHEST_UTC 1e12

static const char *const verb_names[CONSOLE_VERBS] = {
    [CONSOLE_READ] = "read",           [CONSOLE_ARCHIVE] = "archive", [CONSOLE_SET] = "set",
    [CONSOLE_SYNC_TIME] = "sync_time", [CONSOLE_REREAD] = "reread",   [CONSOLE_DOCTOR] = "doctor",
};

static void close_keeping_errno(int fd)
{
    const int cause = errno;
    close(fd);
    errno = cause;
}

/* The mode is set before the socket has a name, so it is never open to others. */
static bool listen_at(int fd, const struct sockaddr_un *address)
{
    return (unlink(address->sun_path) == 0 || errno == ENOENT) && fchmod(fd, S_IRUSR | S_IWUSR) == 0 &&
           bind(fd, (const struct sockaddr *)address, sizeof *address) == 0 && listen(fd, BACKLOG) == 0 &&
           fcntl(fd, F_SETFL, O_NONBLOCK) == 0;
}

static bool connect_to(int fd, const struct sockaddr_un *address)
{
    const struct timeval patience = {.tv_sec = CONNECT_SECONDS};
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    return connect(fd, (const struct sockaddr *)address, sizeof *address) == 0;
}

static int open_socket(const char *state_dir, bool (*attach)(int fd, const struct sockaddr_un *address))
{
    const int folder = open(state_dir, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return -1;
    /* An address holds 107 bytes; a longer path is reached through the folder's descriptor. */
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if ((size_t)snprintf(address.sun_path, sizeof address.sun_path, "%s/" LOCAL_SOCKET_NAME, state_dir) >=
        sizeof address.sun_path)
        snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d/" LOCAL_SOCKET_NAME, folder);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd >= 0 && !attach(fd, &address)) {
        close_keeping_errno(fd);
        fd = -1;
    }
    close_keeping_errno(folder);
    return fd;
}

int local_socket_listen(const char *state_dir)
{
    return open_socket(state_dir, listen_at);
}

int local_socket_connect(const char *state_dir)
{
    return open_socket(state_dir, connect_to);
}

void local_socket_remove(const char *state_dir)
{
    struct buffer path = {0};
    buffer_format(&path, "%s/" LOCAL_SOCKET_NAME, state_dir);
    unlink(path.data);
    buffer_free(&path);
}

bool request_target_of(const struct site *site, const char *device, struct request_target *target)
{
    const struct bus_config *bus = NULL;
    const struct device_config *config = site_device(site, device, &bus);
    if (!config)
        return false;
    *target = (struct request_target){.device = config->id,
                                      .port = bus->port,
                                      .model = config->meter.model->name,
                                      .address = address_text(config->meter.address)};
    snprintf(target->bus_hash, sizeof target->bus_hash, "%016" PRIx64, bus->hash);
    return true;
}

static void write_bound(struct buffer *out, const char *key, int64_t utc)
{
    if (utc != TIME_UNKNOWN)
        json_integer(out, key, utc);
}

/* Between an upgrade and its restart, the gateway may be a release that takes only a number for an address.
 */
static bool is_short_number(const char *text)
{
    return strlen(text) <= 3 && !text[strspn(text, "0123456789")] && (text[0] != '0' || !text[1]);
}

static void open_request(struct buffer *out, const struct console_request *request)
{
    json_open(out, NULL);
    json_integer(out, "version", VERSION);
    json_string(out, "verb", verb_names[request->verb]);
    json_string(out, "user", request->user);
    json_string(out, "name", request->name ? request->name : "");
    json_string(out, "value", request->value ? request->value : "");
    write_bound(out, "from", request->from_utc);
    write_bound(out, "to", request->to_utc);
    json_bool(out, "settings", request->settings);
    json_bool(out, "json", request->json);
    json_bool(out, "semicolon", request->semicolon);
    json_bool(out, "confirm", request->confirm);
    json_bool(out, "trust_clock", request->trust_clock);
    json_bool(out, "trace", request->trace);
    json_bool(out, "report", request->report);
}

static void close_request(struct buffer *out)
{
    json_close(out);
    buffer_append(out, "", 1);
}

void local_socket_write_request(struct buffer *out, const struct console_request *request,
                                const struct request_target *target)
{
    open_request(out, request);
    json_string(out, "device", target->device);
    json_string(out, "port", target->port);
    json_string(out, "model", target->model);
    if (is_short_number(target->address.text))
        json_integer(out, "address", strtol(target->address.text, NULL, 10));
    else
        json_string(out, "address", target->address.text);
    json_string(out, "bus_hash", target->bus_hash);
    close_request(out);
}

/* It has no "device", so a release that knows no batches refuses it. */
void local_socket_write_batch(struct buffer *out, const struct batch_request *request, const char *key)
{
    open_request(out, &request->each);
    json_string(out, "batch", key);
    json_string(out, "only", request->device);
    json_string(out, "group", request->group);
    json_string(out, "from_text", request->from);
    json_string(out, "to_text", request->to);
    json_bool(out, "wait", request->wait);
    close_request(out);
}

static const char *text_at(const cJSON *tree, const char *key)
{
    return cJSON_GetStringValue(cJSON_GetObjectItemCaseSensitive(tree, key));
}

static bool flag_at(const cJSON *tree, const char *key)
{
    return cJSON_IsTrue(cJSON_GetObjectItemCaseSensitive(tree, key));
}

static int64_t integer_at(const cJSON *tree, const char *key, int64_t otherwise)
{
    const double number = cJSON_GetNumberValue(cJSON_GetObjectItemCaseSensitive(tree, key));
    return fabs(number) < FURTHEST_UTC ? (int64_t)number : otherwise;
}

static enum console_verb verb_at(const cJSON *tree)
{
    const char *name = text_at(tree, "verb");
    enum console_verb verb = CONSOLE_READ;
    while (verb < CONSOLE_VERBS && (!name || strcmp(name, verb_names[verb]) != 0))
        verb++;
    return verb;
}

static bool read_request(const cJSON *tree, struct console_request *request)
{
    *request = (struct console_request){.verb = verb_at(tree),
                                        .user = text_at(tree, "user"),
                                        .name = text_at(tree, "name"),
                                        .value = text_at(tree, "value"),
                                        .from_utc = integer_at(tree, "from", TIME_UNKNOWN),
                                        .to_utc = integer_at(tree, "to", TIME_UNKNOWN),
                                        .settings = flag_at(tree, "settings"),
                                        .json = flag_at(tree, "json"),
                                        .semicolon = flag_at(tree, "semicolon"),
                                        .confirm = flag_at(tree, "confirm"),
                                        .trust_clock = flag_at(tree, "trust_clock"),
                                        .trace = flag_at(tree, "trace"),
                                        .report = flag_at(tree, "report")};
    return integer_at(tree, "version", 0) == VERSION && request->verb < CONSOLE_VERBS && request->name &&
           request->value;
}

cJSON *local_socket_read_request(const char *text, struct console_request *request,
                                 struct request_target *target)
{
    cJSON *tree = cJSON_ParseWithOpts(text, NULL, true);
    *target = (struct request_target){
        .device = text_at(tree, "device"),
        .port = text_at(tree, "port"),
        .model = text_at(tree, "model"),
        .address = address_text((struct address){.number = (uint64_t)integer_at(tree, "address", 0)})};
    if (text_at(tree, "address"))
        text_copy(target->address.text, sizeof target->address.text, text_at(tree, "address"));
    const char *hash = text_at(tree, "bus_hash");
    text_copy(target->bus_hash, sizeof target->bus_hash, hash ? hash : "");
    if (read_request(tree, request) && target->device && target->port && target->model)
        return tree;
    cJSON_Delete(tree);
    return NULL;
}

cJSON *local_socket_read_batch(const char *text, struct batch_request *request, const char **key)
{
    cJSON *tree = cJSON_ParseWithOpts(text, NULL, true);
    *request = (struct batch_request){.device = text_at(tree, "only"),
                                      .group = text_at(tree, "group"),
                                      .from = text_at(tree, "from_text"),
                                      .to = text_at(tree, "to_text"),
                                      .wait = flag_at(tree, "wait")};
    *key = text_at(tree, "batch");
    const bool is_request = read_request(tree, &request->each);
    const enum console_verb verb = request->each.verb;
    if (*key && is_request && (verb == CONSOLE_SET || verb == CONSOLE_SYNC_TIME || verb == CONSOLE_REREAD))
        return tree;
    cJSON_Delete(tree);
    return NULL;
}

void local_socket_append_message(struct buffer *out, enum console_message kind, const char *text)
{
    buffer_char(out, (char)kind);
    buffer_append(out, text, strlen(text) + 1);
}
