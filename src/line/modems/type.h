/* What each type of modem provides. */
#pragma once

#include "heat2mqtt/line/modem.h"

#define GREETING_MAX 512
#define ANSWER_MAX 64
/* A greeting that has no terminator is judged after one of these silences. */
#define SHORT_SILENCE_MS 300
#define LONG_SILENCE_MS 3000

enum greeting_verdict { GREETING_INCOMPLETE, GREETING_WHOLE, GREETING_BAD };

/* Zeroed, with no signal, before each parse. */
struct greeting {
    struct modem_bytes id, password;
    int signal;
    bool may_go_on;      /* nothing has shown its end */
    bool is_secondary;   /* a channel that must not displace the main one */
    const char *warning; /* about the modem's settings, or NULL */
};

struct modem_type {
    /* Works on the bytes alone: all that has come, and for how long nothing more has. */
    enum greeting_verdict (*parse)(const uint8_t *bytes, size_t size, int64_t silence_ms,
                                   struct greeting *greeting);
    /* Where nothing marks the end of the id, `greeting.id` only begins with it. This says whether `next`
     * would make another id of one that ends in `last`. NULL where the id is exact. */
    bool (*continues_id)(uint8_t last, uint8_t next);
    /* Whether the password stands anywhere behind the id, in place of a field of its own. */
    bool password_follows_id;
    bool speaks_cp1251;

    /* Each fills at most ANSWER_MAX bytes and returns their number; may be NULL. */
    size_t (*challenge)(uint8_t *out);
    size_t (*welcome)(const struct modem_config *config, uint8_t *out);

    struct modem_bytes heartbeat;
    bool repeats_id; /* it may put its id before every packet */

    /* On the line's thread; may be NULL. The first runs before each exchange. */
    enum status (*prepare)(struct line *line, struct error *error);
    enum status (*keep_alive)(struct line *line, struct error *error);
    int64_t keep_alive_us;
};

extern const struct modem_type plain_modem, text_modem, irz_modem, teleofis_modem, bars_modem;

const struct modem_type *modem_type_of(enum modem_kind kind);
/* Takes what fits. */
struct modem_bytes modem_bytes_of(const uint8_t *bytes, size_t size);
/* The signal strength that follows `label`, or MODEM_NO_SIGNAL. */
int modem_find_signal(const uint8_t *bytes, size_t size, const char *label);
void modem_note_signal(struct line *line, int signal);
