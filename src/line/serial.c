/* Serial ports through libserialport; what it refuses, such as a pty, through termios. */
#include "transport.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libserialport.h>
#include <linux/major.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <termios.h>
#include <unistd.h>

static enum status explain_open_failure(const char *port, int code, struct error *error)
{
    switch (code) {
    case ENOENT:
    case ENODEV:
    case ENXIO:
        return error_set(error, STATUS_LINE_DOWN,
                         "%s: no such port; plug the adapter in, and look for its name in /dev/serial/by-id/",
                         port);
    case EACCES:
    case EPERM:
        return error_set(error, STATUS_LINE_DOWN,
                         "%s: permission denied; add this user to the dialout group (sudo usermod -aG "
                         "dialout USER) and log in again",
                         port);
    case EBUSY:
    case EWOULDBLOCK:
        return error_set(error, STATUS_LINE_DOWN,
                         "%s is held by another program, probably the running gateway; name the meter by its "
                         "id with -c FILE, or stop it first (sudo systemctl stop heat2mqtt)",
                         port);
    case ENOTTY:
    case EISDIR:
        return error_set(error, STATUS_LINE_DOWN,
                         "%s is not a serial port; look for the adapter's name in /dev/serial/by-id/", port);
    default:
        return error_set(error, STATUS_LINE_DOWN, "%s cannot be opened: %s", port, strerror(code));
    }
}

static bool is_pty(int fd)
{
    struct stat file;
    return fstat(fd, &file) == 0 && major(file.st_rdev) >= UNIX98_PTY_SLAVE_MAJOR &&
           major(file.st_rdev) < UNIX98_PTY_SLAVE_MAJOR + UNIX98_PTY_MAJOR_COUNT;
}

/* Replaces line->fd by libserialport's own descriptor, when it takes the port. */
static void hand_to_libserialport(struct line *line)
{
    char *device = realpath(line->port, NULL); /* it does not follow /dev/serial/by-id/ links */
    struct sp_port *port = NULL;
    if (device && sp_get_port_by_name(device, &port) == SP_OK) {
        if (sp_open(port, SP_MODE_READ_WRITE) == SP_OK) {
            close(line->fd);
            sp_get_port_handle(port, &line->fd);
            fcntl(line->fd, F_SETFD, FD_CLOEXEC);
            line->session.serial = port;
        } else {
            sp_free_port(port);
        }
    }
    free(device);
}

/* Eight raw bits, no flow control. Received parity is not checked: checksums do that better. */
static bool make_raw(int fd)
{
    struct termios modes;
    if (tcgetattr(fd, &modes) != 0)
        return false;
    cfmakeraw(&modes);
    modes.c_iflag &= ~(tcflag_t)(INPCK | IXOFF | IXANY);
    modes.c_cflag &= ~(tcflag_t)(CRTSCTS | CMSPAR | PARODD);
    modes.c_cflag |= CLOCAL | CREAD;
    return tcsetattr(fd, TCSANOW, &modes) == 0 && tcflush(fd, TCIFLUSH) == 0;
}

static enum status serial_open(struct line *line, struct error *error)
{
    line->fd = open(line->port, O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    /* The lock is tried before anything can disturb its holder, then left free for libserialport, whose
     * later versions take it themselves. */
    if (line->fd < 0 || !isatty(line->fd) || flock(line->fd, LOCK_EX | LOCK_NB) != 0)
        return explain_open_failure(line->port, errno, error);
    flock(line->fd, LOCK_UN);
    hand_to_libserialport(line);
    if (flock(line->fd, LOCK_EX | LOCK_NB) != 0 || !make_raw(line->fd))
        return explain_open_failure(line->port, errno, error);
    line->session.is_pty = is_pty(line->fd);
    line->session.ignores_parity = line->session.is_pty && !line->session.serial;
    return pins_apply(line, error);
}

static void serial_close(struct line *line)
{
    if (line->session.undrained && !line->session.is_pty)
        tcflush(line->fd, TCOFLUSH); /* or closing a stuck port would block */
    pins_release(line);
    if (line->session.serial) {
        sp_close(line->session.serial);
        sp_free_port(line->session.serial);
    } else {
        close(line->fd);
    }
}

static ssize_t serial_read(struct line *line, uint8_t *bytes, size_t capacity)
{
    if (line->session.serial)
        return sp_nonblocking_read(line->session.serial, bytes, capacity);
    return read(line->fd, bytes, capacity);
}

static ssize_t put(struct line *line, const uint8_t *bytes, size_t size)
{
    if (line->session.serial)
        return sp_nonblocking_write(line->session.serial, bytes, size);
    return write(line->fd, bytes, size);
}

static enum status serial_drain(struct line *line, struct error *error)
{
    const bool done = line->session.serial ? sp_drain(line->session.serial) == SP_OK : tcdrain(line->fd) == 0;
    return done || errno == EINTR ? STATUS_OK : line_lost(line, errno, error);
}

/* A USB adapter reports "drained" early, so the frame's time on the wire is waited out too. */
static enum status send_with_rts(struct line *line, const uint8_t *bytes, size_t size, struct error *error)
{
    if (!pins_turn(line, true))
        return line_lost(line, errno, error);
    const int64_t end_us = clock_now_us() + line_wire_time_us(&line->wanted, size);
    enum status status = line_write_all(line, put, bytes, size, error);
    if (status == STATUS_OK)
        status = serial_drain(line, error);
    if (status == STATUS_OK)
        line_pause(line, end_us);
    return pins_turn(line, false) || status != STATUS_OK ? status : line_lost(line, errno, error);
}

static enum status serial_send(struct line *line, const uint8_t *bytes, size_t size, struct error *error)
{
    if (line->session.switches_rts)
        return send_with_rts(line, bytes, size, error);
    return line_write_all(line, put, bytes, size, error);
}

static bool set_termios_speed(const struct line *line, uint32_t baud, uint8_t stop_bits)
{
    static const struct {
        uint32_t baud;
        speed_t code;
    } speeds[] = {{300, B300},     {600, B600},       {1200, B1200},     {2400, B2400},
                  {4800, B4800},   {9600, B9600},     {19200, B19200},   {38400, B38400},
                  {57600, B57600}, {115200, B115200}, {230400, B230400}, {460800, B460800}};
    struct termios modes;
    if (tcgetattr(line->fd, &modes) != 0)
        return false;
    modes.c_cflag = (modes.c_cflag & ~(tcflag_t)CSTOPB) | (stop_bits == 2 ? CSTOPB : 0);
    for (size_t i = 0; i < COUNT_OF(speeds); i++) {
        if (speeds[i].baud == baud)
            return cfsetspeed(&modes, speeds[i].code) == 0 && tcsetattr(line->fd, TCSANOW, &modes) == 0;
    }
    errno = EINVAL;
    return false;
}

static enum status serial_set_speed(struct line *line, uint32_t baud, uint8_t stop_bits, struct error *error)
{
    struct sp_port *port = line->session.serial;
    const bool done =
        port ? sp_set_baudrate(port, (int)baud) == SP_OK && sp_set_stopbits(port, stop_bits) == SP_OK
             : set_termios_speed(line, baud, stop_bits);
    if (done)
        return STATUS_OK;
    if (!isatty(line->fd))
        return line_lost(line, errno, error);
    if (line->session.is_pty)
        return STATUS_OK;
    return error_set(error, STATUS_FAILED, "%s cannot run at %" PRIu32 " baud; choose a standard rate",
                     line->port, baud);
}

/* Some drivers hand the parity bit of a 7-bit character over as its eighth, hence ISTRIP. */
static enum status serial_set_data_bits(struct line *line, uint8_t bits, struct error *error)
{
    const tcflag_t size = bits == 7 ? CS7 : CS8;
    struct termios modes;
    if (line->session.is_pty)
        return STATUS_OK;
    if (tcgetattr(line->fd, &modes) != 0)
        return line_lost(line, errno, error);
    const struct termios before = modes;
    modes.c_cflag = (modes.c_cflag & ~(tcflag_t)CSIZE) | size;
    modes.c_iflag = (modes.c_iflag & ~(tcflag_t)ISTRIP) | (bits == 7 ? ISTRIP : 0);
    if (tcsetattr(line->fd, TCSANOW, &modes) == 0 && tcgetattr(line->fd, &modes) == 0 &&
        (modes.c_cflag & CSIZE) == size)
        return STATUS_OK;
    tcsetattr(line->fd, TCSANOW, &before);
    return error_set(error, STATUS_FAILED,
                     "%s cannot send %u data bits; use another adapter, or set the meter to 8", line->port,
                     bits);
}

static bool set_termios_parity(int fd, enum parity parity)
{
    static const tcflag_t flags[] = {[PARITY_NONE] = 0,
                                     [PARITY_EVEN] = PARENB,
                                     [PARITY_ODD] = PARENB | PARODD,
                                     [PARITY_MARK] = PARENB | CMSPAR | PARODD,
                                     [PARITY_SPACE] = PARENB | CMSPAR};
    struct termios modes;
    if (tcgetattr(fd, &modes) != 0)
        return false;
    modes.c_cflag = (modes.c_cflag & ~flags[PARITY_MARK]) | flags[parity];
    return tcsetattr(fd, TCSANOW, &modes) == 0;
}

static enum status serial_set_parity(struct line *line, enum parity parity, bool *taken, struct error *error)
{
    static const enum sp_parity codes[] = {[PARITY_NONE] = SP_PARITY_NONE,
                                           [PARITY_EVEN] = SP_PARITY_EVEN,
                                           [PARITY_ODD] = SP_PARITY_ODD,
                                           [PARITY_MARK] = SP_PARITY_MARK,
                                           [PARITY_SPACE] = SP_PARITY_SPACE};
    const bool done = line->session.serial ? sp_set_parity(line->session.serial, codes[parity]) == SP_OK
                                           : set_termios_parity(line->fd, parity);
    struct termios modes;
    if (tcgetattr(line->fd, &modes) != 0)
        return line_lost(line, errno, error);
    /* A driver without mark and space reports success, and clears the flag. */
    const bool is_sticky = parity == PARITY_MARK || parity == PARITY_SPACE;
    *taken = is_sticky ? (modes.c_cflag & CMSPAR) != 0 : done || line->session.is_pty;
    if (*taken || is_sticky)
        return STATUS_OK;
    return error_set(error, STATUS_LINE_DOWN, "%s refuses the parity setting; use another adapter",
                     line->port);
}

const struct transport serial_transport = {
    .open = serial_open,
    .close = serial_close,
    .read = serial_read,
    .send = serial_send,
    .set_speed = serial_set_speed,
    .set_data_bits = serial_set_data_bits,
    .set_parity = serial_set_parity,
    .drain = serial_drain,
};
