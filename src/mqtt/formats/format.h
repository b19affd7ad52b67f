/* A format maps what the gateway has to say onto a platform's topics and payloads, and the platform's
 * messages onto commands. It keeps no state and does no input or output. */
#pragma once

#include "../link/message.h"

#include "heat2mqtt/config/site.h"

/* Items that wait together for one device go out in this order. */
enum item_kind {
    ITEM_STATUS, /* "online" or "offline"; of no device, like the diagnostics */
    ITEM_DIAGNOSTICS,
    ITEM_DISCOVERY, /* for Home Assistant; it never reaches a format */
    ITEM_REMOVAL,   /* the device left the configuration; no payload */
    ITEM_GREETING,  /* before all else of a device on each connection; no payload */
    ITEM_META,      /* before its readings and records, unless the format asks for limits */
    ITEM_AVAILABILITY,
    ITEM_SETTINGS,
    ITEM_ALERTS,
    ITEM_STATE,
    ITEM_STATEMENT, /* of one system; an empty payload withdraws it */
    /* From here on they wait in the store. */
    ITEM_HISTORY,
    ITEM_RECORD,
    ITEM_EVENT,
    ITEM_RESULT,
    ITEM_REQUEST, /* a subscription, or a question to the platform; it never reaches a format */
};
#define LIVE_ITEMS ITEM_HISTORY

/* It counts as delivered when all its messages are acknowledged; it may have none. */
struct item {
    enum item_kind kind;
    const char *device;
    const char *archive; /* of a record */
    bool shares_stamp;   /* an earlier record of the archive has the same; set for a format that asks */
    const char *system;  /* of a statement */
    const char *payload; /* NUL-terminated */
    size_t size;
    const char *reply_to; /* of a result: what `decode` gave with the command, or NULL */
    const void *correlation;
    size_t correlation_size;
};

struct format_context {
    const struct site *site;
    const struct destination_config *config;
    bool retain;           /* both the configuration and the broker allow it */
    size_t max_payload;    /* SIZE_MAX when there is no limit */
    unsigned max_keys;     /* of one message, where a platform counts them; 0 for no limit */
    unsigned max_own_keys; /* a further limit for the status and the diagnostics */
};

struct command_text {
    const char *device, *verb;
    const char *payload; /* holds `size` bytes, or at least COMMAND_MAX_PAYLOAD of them */
    size_t size;
    const char *reply_to; /* may be NULL */
};

#define RATE_LIMITS_MAX 12

struct platform_rate {
    double count, seconds;
    bool counts_keys; /* or else messages */
};

struct rate_limits {
    struct platform_rate items[RATE_LIMITS_MAX];
    size_t count;
};

/* What a platform says that it takes. A size of 0 is not limited. */
struct platform_limits {
    struct rate_limits rates;
    struct rate_limits own_rates; /* for the status and the diagnostics alone */
    size_t max_payload, max_in_flight;
};

/* Takes the command in an incoming message. */
struct receiver {
    void (*command)(const struct receiver *receiver, const struct command_text *request);
};

struct format {
    void (*encode)(const struct format_context *context, const struct item *item, struct messages *out);
    /* Adds the subscriptions that bring commands. */
    void (*subscribe)(const struct format_context *context, struct messages *filters);
    void (*decode)(const struct format_context *context, const struct incoming *incoming,
                   const struct receiver *receiver);

    /* For a platform that charges each key against a rate limit; else NULL. Readings and records then go
     * before metadata. */
    void (*ask_limits)(struct messages *out);
    /* False when the message is not the answer. */
    bool (*read_limits)(const struct incoming *incoming, struct platform_limits *limits);
    /* What to do when a device is refused, and when none has ever been answered. NULL for the usual advice.
     */
    const char *device_advice, *silence_advice;
    bool keys_by_stamp;   /* a record replaces another of the same time */
    bool drops_the_quiet; /* a device that sends nothing for some minutes gets no more commands */
    bool keeps_session;   /* commands wait during a disconnection only in a session that is kept */
};

extern const struct format format_native, format_thingsboard, format_azure;

/* Appends <prefix>/<gateway id>/ */
void native_topic_root(const struct site *site, const struct destination_config *config, struct buffer *out);
