/* What an RFC 2217 server says. The data in it must not depend on how the stream is cut. */
#include "support/fuzz.h"

#include "line/transport.h"

#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define MAX_INPUT 240 /* the refusals that it can earn fit a socket's buffer */

/* A line whose server has said all this and hung up. */
static struct line *line_that_heard(const uint8_t *data, size_t size, int *server)
{
    int ends[2];
    require(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    require(write(ends[1], data, size) == (ssize_t)size && shutdown(ends[1], SHUT_WR) == 0);
    struct line *line = line_new("rfc2217://127.0.0.1:1", false);
    line->fd = ends[0];
    *server = ends[1];
    return line;
}

static size_t read_data(const uint8_t *data, size_t size, size_t piece, uint8_t out[2 * MAX_INPUT])
{
    int server;
    struct line *line = line_that_heard(data, size, &server);
    size_t total = 0;
    for (ssize_t count; (count = rfc2217_transport.read(line, out + total, piece)) != 0;)
        total += count > 0 ? (size_t)count : 0;
    line_free(line);
    close(server);
    return total;
}

static void negotiate(const uint8_t *data, size_t size)
{
    int server;
    struct line *line = line_that_heard(data, size, &server);
    struct error error = {0};
    bool taken;
    if (rfc2217_transport.set_speed(line, 9600, 1, &error) != STATUS_OK ||
        rfc2217_transport.set_parity(line, PARITY_MARK, &taken, &error) != STATUS_OK)
        require_message(&error);
    line_free(line);
    close(server);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint8_t whole[2 * MAX_INPUT];
    uint8_t cut[2 * MAX_INPUT];
    size = size < MAX_INPUT ? size : MAX_INPUT;
    const size_t length = read_data(data, size, MAX_INPUT, whole);
    require(read_data(data, size, 1 + size % 7, cut) == length && memcmp(whole, cut, length) == 0);
    negotiate(data, size);
    return 0;
}
