/* A preload library for tests that makes a pty pass for a serial port, so that libserialport and ser2net
 * take the paths that they take with a real adapter.
 *
 *   SERIAL_SHIM_LOG=FILE          one line for each byte written: "<seconds> <hex byte> <parity> <baud>"
 *   SERIAL_SHIM_NO_MARK_SPACE=1   drop mark and space parity in silence, as some USB drivers do
 *   SERIAL_SHIM_NINTH_BIT=1       send a byte whose ninth bit is 1 as FF 00 byte, and a plain FF as FF FF
 *   SERIAL_SHIM_PINS=FILE         one line for each event, in order: "rts 1", "dtr 0", "rs485 rts_high",
 *                                 "rs485 rts_low", "rs485 off", "write" and "drain"
 *   SERIAL_SHIM_RS485=1           the driver has an RS-485 mode
 *   SERIAL_SHIM_RS485_HIGH_ONLY=1 that mode drops a request for a low RTS in silence
 */
#undef _TIME_BITS /* these rename the functions replaced here */
#undef _FILE_OFFSET_BITS
#undef _FORTIFY_SOURCE

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/major.h>
#include <linux/serial.h>
#include <poll.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#define SYSFS_PTY "/sys/class/tty/pts/"
#define MAX_PTYS 4096
#define NEXT(function) (__extension__(__typeof__(&(function))) dlsym(RTLD_NEXT, #function))
/* Only the control flags are used, and every kind of termios has them in this place. */
#define CONTROL_FLAGS(modes) (((struct termios *)(modes))->c_cflag)
#define GET_TERMIOS2 _IOC(_IOC_READ, 'T', 0x2A, TERMIOS2_SIZE)
#define SET_TERMIOS2 _IOC(_IOC_WRITE, 'T', 0x2B, TERMIOS2_SIZE)
#define TERMIOS2_SIZE 44

int __lxstat(int version, const char *path, struct stat *file);

/* A pty keeps the other parity flags, but not this one. */
static bool parity_enabled[MAX_PTYS];
/* Opening a port raises both. */
static int pins = TIOCM_RTS | TIOCM_DTR;

static bool is_set(const char *name)
{
    const char *value = getenv(name);
    return value && strcmp(value, "1") == 0;
}

/* The number of the pty whose slave side is open as `fd`, or -1. */
static int pty_number(int fd)
{
    const int code = errno;
    struct stat file;
    const bool is_pty = fstat(fd, &file) == 0 && S_ISCHR(file.st_mode) &&
                        major(file.st_rdev) == UNIX98_PTY_SLAVE_MAJOR && minor(file.st_rdev) < MAX_PTYS;
    errno = code;
    return is_pty ? (int)minor(file.st_rdev) : -1;
}

static bool is_sysfs_pty(const char *path)
{
    return strncmp(path, SYSFS_PTY, strlen(SYSFS_PTY)) == 0;
}

int lstat(const char *path, struct stat *file)
{
    return fstatat(AT_FDCWD, is_sysfs_pty(path) ? "/proc/self" : path, file, AT_SYMLINK_NOFOLLOW);
}

int __lxstat(int version, const char *path, struct stat *file)
{
    (void)version;
    return lstat(path, file);
}

ssize_t readlink(const char *path, char *target, size_t capacity)
{
    if (is_sysfs_pty(path))
        return snprintf(target, capacity, "../../devices/platform/shim/tty");
    return readlinkat(AT_FDCWD, path, target, capacity);
}

static void remember_parity(int pty, tcflag_t *flags)
{
    parity_enabled[pty] = (*flags & PARENB) != 0;
    *flags &= ~(tcflag_t)(PARENB | (is_set("SERIAL_SHIM_NO_MARK_SPACE") ? CMSPAR : 0));
}

int tcsetattr(int fd, int when, const struct termios *modes)
{
    struct termios kept = *modes;
    const int pty = pty_number(fd);
    if (pty >= 0)
        remember_parity(pty, &kept.c_cflag);
    return NEXT(tcsetattr)(fd, when, &kept);
}

int tcgetattr(int fd, struct termios *modes)
{
    const int result = NEXT(tcgetattr)(fd, modes);
    const int pty = pty_number(fd);
    if (result == 0 && pty >= 0 && parity_enabled[pty])
        modes->c_cflag |= PARENB;
    return result;
}

static void log_event(const char *event)
{
    const char *path = getenv("SERIAL_SHIM_PINS");
    FILE *log = path ? fopen(path, "ae") : NULL;
    if (!log)
        return;
    fprintf(log, "%s\n", event);
    fclose(log);
}

static void set_pins(int levels)
{
    const int changed = levels ^ pins;
    pins = levels;
    if (changed & TIOCM_RTS)
        log_event(levels & TIOCM_RTS ? "rts 1" : "rts 0");
    if (changed & TIOCM_DTR)
        log_event(levels & TIOCM_DTR ? "dtr 1" : "dtr 0");
}

static int control_rs485(unsigned code, struct serial_rs485 *mode)
{
    static struct serial_rs485 kept;
    if (code == TIOCSRS485) {
        kept = *mode;
        if (is_set("SERIAL_SHIM_RS485_HIGH_ONLY"))
            kept.flags = (kept.flags & ~(uint32_t)SER_RS485_RTS_AFTER_SEND) | SER_RS485_RTS_ON_SEND;
        log_event(!(kept.flags & SER_RS485_ENABLED)    ? "rs485 off"
                  : kept.flags & SER_RS485_RTS_ON_SEND ? "rs485 rts_high"
                                                       : "rs485 rts_low");
    }
    *mode = kept;
    return 0;
}

int tcdrain(int fd)
{
    if (pty_number(fd) >= 0)
        log_event("drain");
    return NEXT(tcdrain)(fd);
}

int ioctl(int fd, unsigned long request, ...)
{
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);

    const int pty = pty_number(fd);
    const unsigned code = (unsigned)request;
    if (pty >= 0 && (code == TIOCGRS485 || code == TIOCSRS485) && is_set("SERIAL_SHIM_RS485"))
        return control_rs485(code, argument);
    if (pty >= 0 && (code == TIOCMBIS || code == TIOCMBIC))
        set_pins(code == TIOCMBIS ? pins | *(int *)argument : pins & ~*(int *)argument);
    if (pty >= 0 && code == TIOCMGET)
        *(int *)argument = pins | TIOCM_DSR | TIOCM_CTS | TIOCM_CAR;
    if (pty >= 0 && (code == TIOCMGET || code == TIOCMSET || code == TIOCMBIS || code == TIOCMBIC))
        return 0;
    struct termios kept;
    if (pty >= 0 && code == SET_TERMIOS2) {
        argument = memcpy(&kept, argument, TERMIOS2_SIZE);
        remember_parity(pty, &kept.c_cflag);
    }
    const int result = (int)syscall(SYS_ioctl, fd, request, argument);
    if (result == 0 && pty >= 0 && code == GET_TERMIOS2 && parity_enabled[pty])
        CONTROL_FLAGS(argument) |= PARENB;
    return result;
}

static const char *parity_name(tcflag_t flags)
{
    if (!(flags & PARENB))
        return "none";
    if (flags & CMSPAR)
        return flags & PARODD ? "mark" : "space";
    return flags & PARODD ? "odd" : "even";
}

static bool has_ninth_bit(tcflag_t flags, uint8_t byte)
{
    const bool is_odd = !(flags & CMSPAR) && __builtin_parity(byte);
    return (flags & PARENB) && is_odd != ((flags & PARODD) != 0);
}

static unsigned baud_of(const struct termios *modes)
{
    static const unsigned rates[][2] = {{B1200, 1200},   {B2400, 2400},   {B4800, 4800},   {B9600, 9600},
                                        {B19200, 19200}, {B38400, 38400}, {B57600, 57600}, {B115200, 115200}};
    for (size_t i = 0; i < sizeof rates / sizeof *rates; i++) {
        if (rates[i][0] == cfgetospeed(modes))
            return rates[i][1];
    }
    return 0;
}

static void log_bytes(const struct termios *modes, const uint8_t *bytes, size_t size)
{
    const char *path = getenv("SERIAL_SHIM_LOG");
    FILE *log = path ? fopen(path, "ae") : NULL;
    if (!log)
        return;
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    for (size_t i = 0; i < size; i++)
        fprintf(log, "%ld.%06ld %02X %s %u\n", (long)now.tv_sec, now.tv_nsec / 1000, bytes[i],
                parity_name(modes->c_cflag), baud_of(modes));
    fclose(log);
}

static bool write_all(int fd, const uint8_t *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        const long count = syscall(SYS_write, fd, bytes + done, size - done);
        if (count >= 0)
            done += (size_t)count;
        else if (errno != EAGAIN || poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, 1000) != 1)
            return false;
    }
    return true;
}

static ssize_t write_to_pty(int fd, const uint8_t *bytes, size_t size)
{
    struct termios modes;
    if (tcgetattr(fd, &modes) != 0)
        return -1;
    uint8_t coded[3 * 1024];
    size_t length = 0;
    size = size < sizeof coded / 3 ? size : sizeof coded / 3;
    const bool shows_ninth_bit = is_set("SERIAL_SHIM_NINTH_BIT");
    for (size_t i = 0; i < size; i++) {
        const bool is_marked = has_ninth_bit(modes.c_cflag, bytes[i]);
        if (shows_ninth_bit && (is_marked || bytes[i] == 0xFF))
            coded[length++] = 0xFF;
        if (shows_ninth_bit && is_marked)
            coded[length++] = 0x00;
        coded[length++] = bytes[i];
    }
    log_bytes(&modes, bytes, size);
    log_event("write");
    return write_all(fd, coded, length) ? (ssize_t)size : -1;
}

ssize_t write(int fd, const void *bytes, size_t size)
{
    return pty_number(fd) >= 0 ? write_to_pty(fd, bytes, size) : NEXT(write)(fd, bytes, size);
}

ssize_t writev(int fd, const struct iovec *pieces, int count)
{
    if (pty_number(fd) < 0)
        return NEXT(writev)(fd, pieces, count);
    for (int i = 0; i < count; i++) {
        if (pieces[i].iov_len > 0)
            return write_to_pty(fd, pieces[i].iov_base, pieces[i].iov_len);
    }
    return 0;
}
