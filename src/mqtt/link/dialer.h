/* Gets a destination a connection: back-off, failover, the protocol version, and one log line a cause. */
#pragma once

#include "connection.h"
#include "lookup.h"

struct dialer {
    const struct destination_config *config;
    const struct message *will; /* may be NULL */
    struct wakeup *wakeup;

    size_t url;
    size_t failures;      /* of URLs, since the last connection */
    unsigned short_lives; /* connections in a row that were lost soon, from a broker that stayed up */
    int64_t due_us;       /* of the next attempt, or the end of this one's time */
    bool hinted;          /* at their cause */
    int64_t opened_us, connected_us;
    int64_t fallback_took_us; /* how long this URL last took to accept 3.1.1; 0 unless it did */
    int64_t renew_us;         /* when the connection's token nears its end, or CLOCK_NEVER */
    bool keeps_session, last_was_5;
    uint64_t *logged;            /* for each URL, the hash of its last failure */
    char error[ERROR_TEXT_SIZE]; /* empty while connected */

    /* The attempt on one URL, which may take several connections. */
    struct broker_endpoint endpoint;
    struct lookup *lookup;
    struct connection *connection;
    char address[HOST_SIZE];
    bool probed, version_5, will_retained;
    unsigned retries_of_5; /* that are left, although 3.1.1 has been accepted */
    int will_qos;
    uint32_t keepalive;
};

/* The caller keeps `config` and `will` alive. */
void dialer_init(struct dialer *dialer, const struct destination_config *config, const struct message *will,
                 struct wakeup *wakeup);
void dialer_free(struct dialer *dialer);
/* The connection, which is then the caller's, or NULL: call again by `due_us`, or when woken. */
struct connection *dialer_step(struct dialer *dialer, int64_t now_us);

enum link_loss { LOSS_IDLE, LOSS_IN_FLIGHT, LOSS_SILENCE };

/* `reason` is that of the broker's DISCONNECT, or 0. `cause` is what the caller knows better, or NULL. */
void dialer_lost(struct dialer *dialer, enum link_loss loss, int reason, const char *cause, int64_t now_us);
const char *dialer_url(const struct dialer *dialer);
