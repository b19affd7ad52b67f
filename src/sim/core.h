/* The simulator's own structures. Meters see only meter.h. */
#ifndef HEAT2MQTT_SIM_CORE_H
#define HEAT2MQTT_SIM_CORE_H

#include "support.h"

#define MAX_RINGS 12
#define MAX_AREAS 16
#define MAX_OPTIONS 32
#define MAX_CLIENTS 8
#define MAX_FAULTS 32
#define MAX_SPEED 1000000
#define FRAME_MAX 3072 /* above the longest reply: an IM2300's 2807 bytes of constants */
#define MBAP_SIZE 7    /* the Modbus TCP header, unit id included */

typedef struct Line Line;
typedef struct Modem Modem;
typedef struct Replay Replay;
typedef struct Chunk Chunk;

/* ---- meter.c, history.c ---- */

typedef struct {
    double base; /* the instant at `anchor_ns` */
    int64_t anchor_ns;
    double speed;
} Clock;

typedef struct {
    const char *key, *value;
    bool used;
} Option;

typedef struct {
    const char *name;
    uint8_t *bytes;
    uint16_t *words;
    size_t first, count;
} Area;

typedef struct {
    int64_t at_ns;
    uint8_t function, length;
    bool is_write;
    uint8_t start[21];
} LoggedRequest;

struct SimMeter {
    const SimMeterType *type;
    Line *line;
    void *state;
    uint8_t address;
    uint32_t baud, serial;
    bool speaks_ascii;
    Option *options; /* during init() only */
    size_t option_count;
    Clock clock;
    int64_t now; /* stands still during a request */
    int64_t timeout_ns;
    bool muted;
    bool last_words;  /* muted, but the request in hand is still answered */
    uint8_t function; /* of the latest request */
    bool refuses;     /* that request has read a refused cell */
    SimRing *rings[MAX_RINGS];
    size_t ring_count;
    Area areas[MAX_AREAS];
    size_t area_count;
    uint32_t request_counts[256];
    LoggedRequest *requests;
    size_t request_count;
    cJSON *writes;
    size_t write_count;
};

const SimMeterType *meter_type_at(size_t index); /* NULL past the last */
const SimMeterType *meter_type_named(const char *name);
/* Adds a meter to `line`. Its `serial` is used unless the options give one. */
bool meter_add(Line *line, const SimMeterType *type, uint8_t address, uint32_t serial, const Clock *clock,
               Option *options, size_t option_count);
void meter_free(SimMeter *meter);
double meter_exact_instant(const SimMeter *meter);
void meter_set_instant(SimMeter *meter, double instant);
/* Archives are written when somebody looks, so an idle meter needs no timer. */
void meter_catch_up(SimMeter *meter);
void meter_after_request(SimMeter *meter);

void history_report_requests(const SimMeter *meter, cJSON *reply, bool with_log);
void history_clear(SimMeter *meter);

/* ---- fault.c ---- */

typedef enum {
    FAULT_ECHO,
    FAULT_LATE,
    FAULT_DELAY,
    FAULT_BEHIND,
    FAULT_NOISE_BEFORE,
    FAULT_NOISE_AFTER,
    FAULT_HEARTBEAT,
    FAULT_DROP,
    FAULT_GARBLE,
    FAULT_PIECES,
    FAULT_FOREIGN,
    FAULT_BAD_CRC,
    FAULT_SHORT,
    FAULT_EXCEPTION,
    FAULT_MISSING_REGISTER,
    FAULT_OVERRIDE,
    FAULT_ZERO_TOTAL,
    FAULT_NAN,
    FAULT_SILENT_AFTER_WRITE,
    FAULT_KINDS
} FaultKind;

typedef struct {
    FaultKind kind;
    const SimMeter *meter; /* NULL: any */
    int function;          /* -1: any */
    int64_t skip, count;   /* a count of -1 has no end */
    double probability;
    int64_t ms;
    size_t size;
    uint16_t address;
    uint8_t code;
    bool acknowledge;
    uint8_t bytes[64];
    size_t length;
} Fault;

bool fault_set(Line *line, const SimMeter *meter, const cJSON *args);
/* Whether this chance is one where the fault strikes; counts it. `meter` may be NULL. */
bool fault_strikes(Line *line, Fault *fault, const SimMeter *meter);
const Fault *fault_take(Line *line, FaultKind kind, const SimMeter *meter);
const Fault *fault_find(const Line *line, FaultKind kind, const SimMeter *meter);
void fault_print_help(void);

/* ---- line.c (the endpoints), wire.c (the bytes and their timing) ---- */

typedef enum { LINE_PTY, LINE_TCP, LINE_MODBUS_TCP, LINE_DIAL } LineKind;
typedef enum { ANY_BAUD, WRONG_BAUD_SILENCE, WRONG_BAUD_GARBAGE } BaudCheck;
typedef enum { PLUGGED, UNPLUGGED_REFUSED, UNPLUGGED_CLOSED, UNPLUGGED_HALF_OPEN } Plug;

typedef struct {
    LineKind kind;
    const char *link;
    char host[48];
    uint16_t port;
    uint32_t baud; /* 0: not paced */
    uint32_t bits; /* 0: as the meters need */
    uint32_t reply_delay_ms;
    BaudCheck baud_check;
    bool ninth_bit;
    const char *replay_path;
    const char *modem; /* its type and options */
} LineSettings;

typedef struct Watch {
    int fd; /* -1 when closed */
    void (*ready)(struct Watch *watch);
    Line *line;
    bool dead; /* a half-open connection: heard by nobody */
} Watch;

typedef struct {
    uint8_t bytes[FRAME_MAX];
    size_t length;
} Frame;

struct Line {
    LineSettings settings;
    char port[256]; /* as the gateway's configuration names it */
    SimMeter **meters;
    size_t meter_count;
    Replay *replay;
    Modem *modem; /* of a line that dials */

    Plug plug;
    Watch listener;
    Watch clients[MAX_CLIENTS]; /* a pty's master is the first */
    Watch *speaker;             /* who spoke last, and so gets the replies */
    int pty_slave;
    char pty_name[64];

    int64_t byte_ns;
    int64_t heard_ns;     /* when the latest byte from the master ended */
    int64_t event_ns;     /* the time of the byte or time-out being handled */
    int64_t free_ns;      /* when all that is queued will have been sent */
    int64_t answered_ns;  /* when a reply last ended, until the next request */
    int64_t heartbeat_ns; /* 0: none */
    int64_t due_ns;       /* when wire_run() is next needed */
    Chunk *queue;
    size_t queued;
    unsigned escape; /* bytes seen of an FF 00 sequence */
    Frame request, held, previous;
    Frame text; /* of an ASCII request, from its colon on */
    int64_t held_lead_ms;

    Fault *faults;
    size_t fault_count;
    uint64_t random;
    uint64_t bytes_in, bytes_out, replies, connections, strikes;
    int64_t shortest_gap_ns;
};

Line *line_new(const LineSettings *settings, uint64_t seed);
bool line_plug(Line *line);
void line_unplug(Line *line, Plug how);
void line_take_connection(Line *line, int fd);
/* A modem then dials again. */
void line_hang_up(Line *line);
void line_free(Line *line);
void line_write(Line *line, const uint8_t *bytes, size_t length);
uint32_t line_master_baud(const Line *line);

void wire_reset(Line *line);
void wire_receive(Line *line, const uint8_t *bytes, size_t length);
/* Sends what is due, runs meters' time-outs and sets `due_ns`. */
void wire_run(Line *line);
bool wire_is_heard_by(const Line *line, const SimMeter *meter, uint32_t master_baud);
/* Queues bytes to start `pause_ns` after both the current event and all that was queued before. */
void wire_queue(Line *line, const uint8_t *bytes, size_t length, int64_t pause_ns);
void wire_queue_noise(Line *line, const Fault *fault);

/* ---- modems/ ---- */

Modem *modem_new(Line *line, const char *description, int64_t copy);
void modem_plan_call(Modem *modem, bool at_once);
/* Does what is due, and returns when to come back. */
int64_t modem_run(Modem *modem, int64_t now);
void modem_receive(Modem *modem, uint8_t *bytes, size_t length);
void modem_send(Modem *modem, const uint8_t *bytes, size_t length);
void modem_announce(const Modem *modem, cJSON *entry);
void modem_report(const Modem *modem, cJSON *reply);

/* ---- reply.c, modbus.c, ascii.c, replay.c ---- */

/* Queues a reply as the line's faults would have it. `meter` may be NULL. */
void reply_send(Line *line, const SimMeter *meter, const uint8_t *bytes, size_t length);

void modbus_receive(Line *line, uint8_t byte, uint32_t master_baud);
void modbus_seal(uint8_t *frame, size_t length); /* sets the last two bytes to the CRC */

/* Collects characters. At the end of a sound request, gives its address and PDU and returns true. */
bool ascii_receive(Line *line, uint8_t character, Frame *body);
/* Between a frame's characters, and its address and PDU. */
void ascii_pack(const uint8_t *body, size_t length, Frame *text);
bool ascii_unpack(const Frame *text, Frame *body);

Replay *replay_load(const char *path, bool modbus_tcp);
void replay_receive(Line *line, uint8_t byte);
void replay_free(Replay *replay);

/* ---- loop.c, control.c, arguments.c ---- */

typedef struct {
    Line **lines;
    size_t line_count;
    SimMeter **meters;
    size_t meter_count;
} Site;

bool loop_open(void);
bool loop_watch(Watch *watch, int fd);
void loop_close_watch(Watch *watch);
void loop_run(Site *site); /* until SIGINT, SIGTERM or SIGHUP */

void control_announce(const Site *site);
/* Reads what stdin has and answers each whole line; false at its end. */
bool control_read(Site *site);
bool control_meter(SimMeter *meter, const char *op, const cJSON *args, cJSON *reply);

typedef enum { ARGUMENTS_RUN, ARGUMENTS_DONE, ARGUMENTS_BAD } ArgumentsResult;
ArgumentsResult arguments_build_site(int argc, char **argv, Site *site);
void print_help(void);

#endif
