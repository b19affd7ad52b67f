/* A serial port's RTS and DTR: steady levels, and the direction of an RS-485 transceiver. */
#include "transport.h"

#include "heat2mqtt/util/log.h"

#include <errno.h>
#include <linux/serial.h>
#include <string.h>
#include <sys/ioctl.h>

static bool set_pin(int fd, int pin, enum pin_level level)
{
    return level == PIN_UNTOUCHED || ioctl(fd, level == PIN_HIGH ? TIOCMBIS : TIOCMBIC, &pin) == 0;
}

bool pins_turn(const struct line *line, bool to_sending)
{
    const bool is_high = (line->options.rts_to_send == PIN_HIGH) == to_sending;
    return set_pin(line->fd, TIOCM_RTS, is_high ? PIN_HIGH : PIN_LOW);
}

/* Keeps the delays and the termination that the board's device tree gave. */
static bool enter_rs485_mode(struct line *line)
{
    const uint32_t levels = SER_RS485_RTS_ON_SEND | SER_RS485_RTS_AFTER_SEND;
    const uint32_t wanted =
        SER_RS485_ENABLED |
        (line->options.rts_to_send == PIN_HIGH ? SER_RS485_RTS_ON_SEND : SER_RS485_RTS_AFTER_SEND);
    struct serial_rs485 mode = {0};
    if (ioctl(line->fd, TIOCGRS485, &mode) != 0)
        return false;
    const bool was_on = (mode.flags & SER_RS485_ENABLED) != 0;
    mode.flags = (mode.flags & ~levels) | wanted;
    if (ioctl(line->fd, TIOCSRS485, &mode) != 0)
        return false;
    /* A driver drops what it cannot do, and reports success. */
    const bool is_taken = (mode.flags & (levels | SER_RS485_ENABLED)) == wanted;
    line->session.set_rs485_mode = !was_on || !is_taken;
    if (!is_taken)
        pins_release(line);
    return is_taken;
}

void pins_release(struct line *line)
{
    struct serial_rs485 mode = {0};
    if (line->session.set_rs485_mode && ioctl(line->fd, TIOCGRS485, &mode) == 0) {
        mode.flags &= ~(uint32_t)SER_RS485_ENABLED;
        ioctl(line->fd, TIOCSRS485, &mode);
    }
    line->session.set_rs485_mode = false;
}

static enum status refuse(const struct line *line, const char *key, struct error *error)
{
    return error_set(error, STATUS_LINE_DOWN,
                     "%s has no control lines to set (%s); remove `%s` from the bus, or use another adapter",
                     line->port, strerror(errno), key);
}

enum status pins_apply(struct line *line, struct error *error)
{
    if (!set_pin(line->fd, TIOCM_RTS, line->options.rts))
        return refuse(line, "rts", error);
    if (!set_pin(line->fd, TIOCM_DTR, line->options.dtr))
        return refuse(line, "dtr", error);
    if (line->options.rts_to_send == PIN_UNTOUCHED || enter_rs485_mode(line))
        return STATUS_OK;
    if (!pins_turn(line, false))
        return refuse(line, "rs485", error);
    line->session.switches_rts = true;
    if (line->wire.stats.opens == 0)
        log_info("%s: its driver has no such RS-485 mode, so the gateway switches RTS itself", line->port);
    return STATUS_OK;
}
