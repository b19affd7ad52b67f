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
    bool retain;        /* both the configuration and the broker allow it */
    size_t max_payload; /* SIZE_MAX when there is no limit */
    unsigned max_keys;  /* of one message, where a platform counts them; 0 for no limit */
};

struct command_text {
    const char *device, *verb;
    const char *payload; /* holds `size` bytes, or at least COMMAND_MAX_PAYLOAD of them */
    size_t size;
    const char *reply_to; /* may be NULL */
};

#define RATE_LIMITS_MAX 12

struct rate_limit {
    double count, seconds;
    bool counts_keys; /* or else messages */
};

/* What a platform says that it takes. A size of 0 is not limited. */
struct platform_limits {
    struct rate_limit rates[RATE_LIMITS_MAX];
    size_t rate_count;
    size_t max_payload, max_in_flight;
};

/* What an incoming message may set off. */
struct receiver {
    void (*command)(const struct receiver *receiver, const struct command_text *request);
    void (*limits)(const struct receiver *receiver, const struct platform_limits *limits);
};

struct format {
    void (*encode)(const struct format_context *context, const struct item *item, struct messages *out);
    /* Adds a message without payload for each filter. */
    void (*subscribe)(const struct format_context *context, struct messages *filters);
    void (*decode)(const struct format_context *context, const struct incoming *incoming,
                   const struct receiver *receiver);

    /* For a platform that charges each key against a rate limit; else NULL. Readings and records then go
     * before metadata. */
    void (*ask_limits)(struct messages *out);
    /* The likely reason why a message on this topic is never answered, or NULL. It may be NULL itself. */
    const char *(*explain_silence)(const char *topic);
    bool keys_by_stamp;   /* a record replaces another of the same time */
    bool drops_the_quiet; /* a device that sends nothing for some minutes gets no more commands */
    bool keeps_session;   /* commands wait during a disconnection only in a session that is kept */
};

extern const struct format format_native, format_thingsboard, format_azure;

/* Appends <prefix>/<gateway id>/ */
void native_topic_root(const struct site *site, const struct destination_config *config, struct buffer *out);
