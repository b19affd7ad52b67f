#include "support/scripted_line.h"

#include "support/check.h"

#include "heat2mqtt/line/wire.h"
#include "heat2mqtt/util/bytes.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define STEP_SIZE 1024

int listen_on_loopback(const char *scheme, char port[64])
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    const int fd = socket(AF_INET, SOCK_STREAM, 0);
    assert_true(fd >= 0);
    assert_int_equal(setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)), 0);
    assert_int_equal(bind(fd, (struct sockaddr *)&address, size), 0);
    assert_int_equal(listen(fd, 4), 0);
    assert_int_equal(getsockname(fd, (struct sockaddr *)&address, &size), 0);
    snprintf(port, 64, "%s://127.0.0.1:%u", scheme, ntohs(address.sin_port));
    return fd;
}

int open_pty(char port[64])
{
    const int fd = posix_openpt(O_RDWR | O_NOCTTY);
    assert_int_equal(unlockpt(fd), 0);
    assert_int_equal(ptsname_r(fd, port, 64), 0);
    return fd;
}

static bool is_readable(int fd)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, PATIENT_MS) == 1;
}

static bool accept_next(struct scripted_line *script)
{
    if (script->fd >= 0)
        close(script->fd);
    script->fd =
        script->listener >= 0 && is_readable(script->listener) ? accept(script->listener, NULL, NULL) : -1;
    return script->fd >= 0;
}

static bool expect(int fd, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        uint8_t byte = 0;
        if (!is_readable(fd) || read(fd, &byte, 1) != 1 || byte != bytes[i])
            return false;
    }
    return true;
}

static bool play_step(struct scripted_line *script, const char *step)
{
    uint8_t bytes[STEP_SIZE];
    if (strncmp(step, "wait ", 5) == 0)
        return poll(NULL, 0, (int)strtol(step + 5, NULL, 10)) == 0;
    if (strcmp(step, "hang up") == 0)
        return accept_next(script);
    if (strcmp(step, "redial") == 0)
        return is_readable(script->fd) && read(script->fd, bytes, 1) <= 0 && accept_next(script);

    const bool is_text = step[1] != ' ';
    size_t size = is_text ? strnlen(step + 1, sizeof bytes) : from_hex(step + 1, bytes, sizeof bytes - 2);
    if (is_text)
        memcpy(bytes, step + 1, size);
    if (strstr(step, "CRC")) {
        size--; /* its C was read as a byte */
        bytes_put_le16(bytes + size, modbus_crc(bytes, size));
        size += 2;
    }
    return step[0] == '>' ? expect(script->fd, bytes, size) : write(script->fd, bytes, size) == (ssize_t)size;
}

static void *play(void *context)
{
    struct scripted_line *script = context;
    if (script->listener >= 0)
        accept_next(script);
    for (size_t i = 0; script->steps[i] && !script->complaint[0]; i++) {
        if (!play_step(script, script->steps[i]))
            snprintf(script->complaint, sizeof script->complaint, "step %zu: %.200s", i, script->steps[i]);
    }
    return NULL;
}

void scripted_line_start(struct scripted_line *script, const char *scheme, const char *const *steps)
{
    *script = (struct scripted_line){.steps = steps, .fd = -1, .listener = -1};
    if (scheme)
        script->listener = listen_on_loopback(scheme, script->port);
    else
        script->fd = open_pty(script->port);
    script->modbus =
        (struct modbus_state){.model_reads = {{MODBUS_READ_HOLDING, 0, 1}, {MODBUS_READ_HOLDING, 0x20, 2}}};
    script->peer = (struct peer){.line = line_new(script->port, false),
                                 .settings = {.baud = 115200, .stop_bits = 1},
                                 .protocol = &modbus_wire,
                                 .state = &script->modbus,
                                 .address.number = 1,
                                 .timeout_ms = PATIENT_MS};
    wire_of(script->peer.line)->transaction = 0;
    wire_of(script->peer.line)->trusts_first_reply = true;
    if (!scheme)
        assert_int_equal(line_open(script->peer.line, &script->error), STATUS_OK);
    assert_int_equal(pthread_create(&script->thread, NULL, play, script), 0);
}

void scripted_line_finish(struct scripted_line *script)
{
    pthread_join(script->thread, NULL);
    line_free(script->peer.line);
    uint8_t extra = 0;
    const bool has_extra = script->fd >= 0 && is_readable(script->fd) && read(script->fd, &extra, 1) == 1;
    close(script->fd);
    close(script->listener);
    assert_string_equal(script->complaint, "");
    assert_false(has_extra);
}
