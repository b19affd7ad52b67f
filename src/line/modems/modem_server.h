/* What the parts of the modem server share. One lock guards it all. */
#pragma once

#include "type.h"

#include <pthread.h>
#include <sys/socket.h>

#define SOURCE_BUCKETS 256

/* A modem that the configuration names. */
struct known_modem {
    struct listener *listener;
    struct modem_config config;
    struct line *line; /* NULL during a reload */
    int fd;            /* of its latest call, or -1 */
    bool is_taken;     /* the line has that descriptor, and will close it */
    bool is_secondary;
    const char *warned;
    struct modem_status status;
};

/* A connection that has yet to say who it is; with no `listener`, a listener's own socket. */
struct caller {
    int fd;
    struct listener *listener;
    struct caller *older, *newer;
    struct network source;
    int64_t called_us, first_heard_us, heard_us;
    bool has_hung_up;
    size_t size;
    uint8_t bytes[GREETING_MAX];
};

struct listener {
    struct caller socket; /* first, so that an event for either is told apart */
    struct listener *next;
    char *port;
    enum modem_kind kind;
    struct error error; /* why it has no socket */
    int64_t retry_us;
    struct known_modem **known_modems; /* sorted by id */
    size_t known_modem_count;
    struct caller *oldest, *newest;
    size_t caller_count;
    uint32_t callers_from[SOURCE_BUCKETS]; /* by a hash of their address */
};

extern pthread_mutex_t modem_server_lock;

/* modem_server.c: both take the lock. */
struct known_modem *modem_server_join(struct line *line, const char *port, const struct modem_config *config);
void modem_server_leave(struct known_modem *known_modem);

/* listener.c */
void listener_open(struct listener *listener, int epoll_fd);
void listener_accept(struct listener *listener, int epoll_fd);
void listener_hear(struct caller *caller, int epoll_fd);
/* Judges the greetings that silence has ended. */
void listener_review(struct listener *listener, int epoll_fd);
void listener_drop_callers(struct listener *listener);

/* directory.c */
struct known_modem *directory_add(struct listener *listener, const struct modem_config *config);
void directory_remove(struct known_modem *known_modem);
enum admission { ADMISSION_UNDECIDED, ADMISSION_GRANTED, ADMISSION_REFUSED };
/* `is_final`: no more of the greeting will come. An admitted caller's descriptor is its modem's. */
enum admission directory_admit(const struct caller *caller, bool is_final);

/* strangers.c */
void strangers_note(const struct caller *caller, const struct modem_bytes *id, const char *reason);
void strangers_forget(const char *port, const struct modem_config *config);

/* network.c */
struct network network_of(const struct sockaddr_storage *source);
bool network_holds(const struct network *network, const struct network *host);
