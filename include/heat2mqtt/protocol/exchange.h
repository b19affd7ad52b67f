/* One request and its reply, for every protocol. Replies are framed by expected length and checksum
 * under one deadline, never by gaps; echo, noise and other devices' frames are passed over. */
#pragma once

#include "heat2mqtt/line/line.h"
#include "heat2mqtt/protocol/address.h"
#include "heat2mqtt/protocol/wire_protocol.h"

#define EXCHANGE_MAX_FRAME 4096

/* One device on a line. Zero it, then fill the members down to `retries`. */
struct peer {
    struct line *line;
    struct line_settings settings; /* applied before each exchange */
    const struct wire_protocol *protocol;
    void *state; /* the protocol's own, of its state_size */
    struct address address;
    uint32_t timeout_ms;             /* the wait for a reply, on top of both frames' time on the wire */
    uint32_t quiet_after_foreign_ms; /* the protocol's */
    uint8_t retries;                 /* further attempts at an exchange that is not a write */

    bool asks_in_one_call; /* a request at which a modem hangs up is not made again in the next call */
    uint32_t most_attempts; /* when not 0: once `attempts` is there, exchanges give STATUS_CANCELLED */

    /* May be NULL. Runs before the first exchange on each new connection, and may make exchanges itself. */
    enum status (*recognise)(void *context, struct error *error);
    void *context;

    /* Kept by the exchange code. */
    uint32_t attempts;
    uint64_t recognised_at; /* the line's count of openings */
    bool is_recognising;
    bool is_in_dialogue;     /* see peer_dialogue */
    uint32_t hang_ups;       /* modem's calls in which it answered, and which ended at a later request */
    uint64_t hung_up_at;     /* the line's count of openings at the last of them */
    uint32_t writes_sent;    /* rises as soon as a write may have reached the device */
    int64_t sent_us;         /* monotonic: when the last request began */
    int64_t replied_us;      /* monotonic: when its reply was complete */
    bool reply_was_followed; /* by more bytes, in the same piece */
    int64_t gap_us;          /* how long after the reply before it the last request began */
    uint8_t deaf_signs;      /* prompt requests in a row that went unheard */
    bool deafness_reported;

    /* Kept by the protocol's code. */
    int64_t last_trip_us; /* how long the last exchange that was answered took; or 0 */
    bool has_error_reply; /* the last request was answered with an error code, by the device or a converter */
};

enum frame_verdict {
    FRAME_NO,      /* no frame starts at this byte */
    FRAME_PARTIAL, /* one may; more bytes are needed */
    FRAME_DAMAGED, /* the expected reply by its look, but its checksum is wrong */
    FRAME_FOREIGN, /* a whole frame of *size bytes that answers something else */
    FRAME_REPLY,   /* the reply, *size bytes long */
    FRAME_STRAY,   /* as FRAME_FOREIGN, but from this very device: a late reply, or one of a wrong size */
};

/* Tried at each byte in turn. Nothing after a FRAME_PARTIAL is looked at until the line falls silent. */
typedef enum frame_verdict (*frame_matcher)(const void *context, const uint8_t *bytes, size_t available,
                                            size_t *size);

/* Names what is wrong with bytes that hold no reply; false when it has nothing to say. */
typedef bool (*frame_critic)(const void *context, const uint8_t *bytes, size_t size, struct error *error);

struct byte_range {
    size_t offset, size;
};

struct exchange {
    const uint8_t *request;
    size_t request_size;            /* 0 only listens */
    struct byte_range secret;       /* masked in the trace, as is the checksum that would betray it */
    struct byte_range reply_secret; /* likewise */
    bool mark_first_byte;           /* mark parity on the first byte, space parity on the others */
    bool is_write;                  /* counted in writes_sent; never repeated */
    bool continues;                 /* part of a dialogue under way: sent at once, never repeated */
    bool hears_out;                 /* a reply is judged once the line is quiet: it has no header */
    bool is_only_question;          /* no other request is unanswered, so a stray frame is no late reply */
    uint32_t timeout_ms;            /* 0 for the peer's */
    frame_matcher match;            /* NULL when no reply is expected */
    frame_critic criticise;         /* may be NULL */
    const void *context;
    uint8_t *reply;
    size_t reply_capacity; /* the longest reply expected; it also sets the deadline */
    size_t reply_size;     /* set on success */
};

/* Opens the line when needed. STATUS_TIMEOUT after silence, STATUS_BAD_REPLY when only a damaged or
 * short reply came; the error's text says what was heard and what to check. */
enum status peer_exchange(struct peer *peer, struct exchange *exchange, struct error *error);

/* Runs `talk`, whose requests rely on one another, as when one chooses a date and the next reads its record.
 * Between two calls of a modem anyone may have used the meter, so after a hang-up `talk` begins again in the
 * next call. STATUS_LINE_DOWN when no call comes, or when eight in a row were too short. */
enum status peer_dialogue(struct peer *peer, enum status (*talk)(void *context, struct error *error),
                          void *context, struct error *error);

/* Whether the device leaves requests unanswered that come right after its replies: `pause_ms` is the cure. */
bool peer_seems_deaf(const struct peer *peer);

/* For messages: `peer_address(peer).text` lasts to the end of the statement. */
static inline struct address_text peer_address(const struct peer *peer)
{
    return address_text(peer->address);
}
