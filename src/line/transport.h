/* What each kind of line provides, and what they share. */
#pragma once

#include "heat2mqtt/line/modem.h"
#include "heat2mqtt/line/wire.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/types.h>

#define LINE_HOST_SIZE 256
#define LINE_EARLY_SIZE 64

struct endpoint {
    char host[LINE_HOST_SIZE];
    char service[8];
};

struct transport {
    /* Sets line->fd. `close` follows also when this fails. */
    enum status (*open)(struct line *line, struct error *error);
    void (*close)(struct line *line);
    /* Like read(2), but -1 with EAGAIN also when what came held no data. */
    ssize_t (*read)(struct line *line, uint8_t *bytes, size_t capacity);
    enum status (*send)(struct line *line, const uint8_t *bytes, size_t size, struct error *error);

    /* NULL where the converter keeps its own settings. */
    enum status (*set_speed)(struct line *line, uint32_t baud, uint8_t stop_bits, struct error *error);
    enum status (*set_data_bits)(struct line *line, uint8_t bits, struct error *error); /* 8 after `open` */
    enum status (*set_parity)(struct line *line, enum parity parity, bool *taken, struct error *error);
    /* Returns when the port has been handed all that was sent. */
    enum status (*drain)(struct line *line, struct error *error);

    /* Both may be NULL. The first runs before each exchange, the second when the line is freed. */
    enum status (*prepare)(struct line *line, struct error *error);
    void (*leave)(struct line *line);
};

extern const struct transport serial_transport, tcp_transport, rfc2217_transport, listen_transport;

enum mark_support { MARKS_UNTRIED, MARKS_NATIVE, MARKS_BY_EVEN_AND_ODD };

struct telnet {
    uint8_t state, verb;
    uint8_t option[8]; /* the start of a subnegotiation */
    size_t option_size;
    bool accepted, refused; /* the server's word on RFC 2217 */
    bool never_confirms;
    uint8_t awaited; /* the command whose confirmation is due, or 0 */
    uint32_t confirmed_value;
};

/* All that is forgotten when the port closes. */
struct session {
    struct sp_port *serial; /* NULL for a port that libserialport refuses */
    bool is_pty;
    bool ignores_parity;
    struct telnet telnet;
    uint32_t baud; /* 0 until set */
    uint8_t stop_bits;
    bool has_seven_bits;
    bool has_parity;
    enum parity parity;
    enum mark_support marks;
    bool undrained;
    bool switches_rts; /* the driver has no RS-485 mode, so each send does it */
    bool set_rs485_mode;
    bool is_transparent;            /* a modem that has a command mode is not in it */
    uint8_t early[LINE_EARLY_SIZE]; /* data that came while a confirmation was awaited */
    size_t early_size;
};

struct line {
    char *port;
    enum line_kind kind;
    bool adds_ninth_bit;
    struct port_options options;
    const struct transport *transport;
    int fd; /* -1 while closed */
    struct session session;
    struct line_settings wanted;
    int64_t closed_us; /* 0 until it has been open */
    struct wire wire;

    struct known_modem *known_modem; /* its entry in the modem server */
    struct modem_hooks modem_hooks;
    bool only_picks_up; /* an opening does not wait for a call */
    bool told_of_port_settings;

    atomic_bool cancelled, woken;
    int cancel_fd; /* readable after line_cancel and line_wake */
    pthread_mutex_t stats_mutex;
    struct line_stats published_stats;
};

enum status port_parse(const char *port, enum line_kind *kind, struct endpoint *endpoint,
                       struct error *error);

/* STATUS_OK when `fd` is ready or broken, else STATUS_TIMEOUT or STATUS_CANCELLED; sets no error text. */
enum status line_wait(struct line *line, int fd, short events, int64_t deadline_us);
/* Like line_wait for the line's own bytes, but line_wake ends it too. */
enum status line_doze(struct line *line, int64_t deadline_us);
enum status line_cancelled(struct error *error);
/* Reports a port that failed in use; `code` is an errno, or 0 for end of file. */
enum status line_lost(const struct line *line, int code, struct error *error);
/* Sends all bytes through a function like write(2). */
enum status line_write_all(struct line *line, ssize_t (*put)(struct line *, const uint8_t *, size_t),
                           const uint8_t *bytes, size_t size, struct error *error);

struct socket_option {
    int level, name, value;
};

void tcp_set_options(int fd, const struct socket_option *options, size_t count);
ssize_t tcp_read(struct line *line, uint8_t *bytes, size_t capacity);
enum status tcp_send(struct line *line, const uint8_t *bytes, size_t size, struct error *error);

struct addrinfo;
/* getaddrinfo that ends at once on line_cancel. */
enum status line_resolve(struct line *line, const struct endpoint *endpoint, struct addrinfo **addresses,
                         struct error *error);

/* pins.c: the control lines of an open serial port. */
enum status pins_apply(struct line *line, struct error *error);
void pins_release(struct line *line);
/* Turns an RS-485 transceiver that the driver does not turn. */
bool pins_turn(const struct line *line, bool to_sending);
