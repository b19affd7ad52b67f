/* Modems that dial in: a line whose port is listen://, and the modem server that answers their calls. */
#pragma once

#include "heat2mqtt/line/line.h"

#define MODEM_TEXT_MAX 64 /* bytes of an id, a password or a heartbeat */
#define MODEM_SHOWN_SIZE (3 * MODEM_TEXT_MAX + 8)
#define MODEM_MAX_NETWORKS 16
#define MODEM_ADDRESS_SIZE 46
#define MODEM_MAX_STRANGERS 32
#define MODEM_NO_SIGNAL (-1)
/* Some replies take 17 s over GPRS. */
#define MODEM_TIMEOUT_MS 25000

enum modem_kind { MODEM_PLAIN, MODEM_TEXT, MODEM_IRZ, MODEM_TELEOFIS, MODEM_BARS };
/* Which of a BARS-02's ports has the meters; with the last, the modem keeps its settings. */
enum modem_interface { MODEM_RS232, MODEM_RS232_POWERED, MODEM_RS485, MODEM_AS_SET };

/* Both end in NULL. */
extern const char *const modem_kind_names[];
extern const char *const modem_interface_names[];

struct modem_bytes {
    uint8_t size;
    uint8_t bytes[MODEM_TEXT_MAX];
};

/* An IPv4 network is kept as IPv6 maps it. */
struct network {
    uint8_t address[16];
    uint8_t bits;
};

/* It holds no pointer and no padding, so it may be copied, compared and hashed as bytes. */
struct modem_config {
    uint8_t kind;      /* enum modem_kind */
    uint8_t interface; /* enum modem_interface */
    bool answers_greeting;
    struct modem_bytes id, password, heartbeat; /* as on the wire; each may be empty */
    uint8_t allow_count;                        /* 0 allows every source */
    struct network allow[MODEM_MAX_NETWORKS];
};

/* Text, or "hex:" and pairs of digits. Text becomes CP1251 where that kind of modem speaks it. */
enum status modem_parse_bytes(enum modem_kind kind, const char *text, struct modem_bytes *out,
                              struct error *error);
/* The reverse: always printable UTF-8. */
void modem_show_bytes(enum modem_kind kind, const struct modem_bytes *bytes, char out[MODEM_SHOWN_SIZE]);
/* "10.8.0.0/16", "2001:db8::/32" or one address. */
enum status network_parse(const char *text, struct network *network, struct error *error);
void network_show(const struct network *network, char out[MODEM_ADDRESS_SIZE + 4]);

/* How the owner of a line, on whose thread they run, has a say while its modem is away. */
struct modem_hooks {
    /* Until when an exchange waits for the next call; asked again after each line_wake.
     * `lost_us` is 0 before the first call. */
    int64_t (*wait_until)(void *context, const struct error *reason, int64_t lost_us);
    /* Whether the exchange that a hang-up cut off is cancelled, in place of going on in the next call. */
    bool (*gives_up)(void *context);
    void (*called)(void *context);
    void *context;
};

/* Makes the modem server accept this line's modem. A line without this does so when it is first opened, and
 * then waits some minutes for the call. */
void modem_expect(struct line *line, const struct modem_hooks *hooks);
/* Takes a call that waits. STATUS_LINE_DOWN says why the modem is away. */
enum status modem_pick_up(struct line *line, struct error *error);
/* Between exchanges: keeps the call alive until the deadline, line_wake, a new call or a hang-up. */
void modem_idle(struct line *line, int64_t deadline_us);

/* What an owner watches in place of modem_idle, to leave the line without a thread. */
struct modem_vigil {
    int64_t until_us;    /* when modem_idle is needed again, as for a keep-alive */
    int socket, wake_fd; /* the first is -1 between calls */
};

struct modem_vigil modem_vigil(const struct line *line);
/* For when either is readable; never waits. Passes over heartbeats, and is true for a new call, a hang-up or
 * line_wake. */
bool modem_has_news(struct line *line);

struct modem_status {
    bool connected;
    int signal; /* CSQ, 0 to 31 */
    uint64_t calls;
    char address[MODEM_ADDRESS_SIZE]; /* of the last call; empty before the first */
};

/* From any thread, after modem_expect. */
struct modem_status modem_status(const struct line *line);

/* While held, calls wait, and a freed line's listener and connection are kept for its successor. */
void modem_server_hold(void);
void modem_server_release(void);

/* A caller that was turned away. */
struct stranger {
    char port[64];
    enum modem_kind kind;
    char id[MODEM_SHOWN_SIZE];
    char address[MODEM_ADDRESS_SIZE];
    const char *reason; /* "unknown_id", "wrong_password", "not_allowed" or "bad_greeting" */
    uint64_t calls;
    int64_t last_utc;
};

/* The latest first. Returns their number. */
size_t modem_server_strangers(struct stranger out[MODEM_MAX_STRANGERS]);
