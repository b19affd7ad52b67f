/*
 * What a simulated meter implements (SimMeterType) and what the simulator offers it.
 * The core owns lines, framing, pacing, faults, clocks and archive rings; a meter owns its memory
 * and its answers. Everything runs on one thread.
 *
 * Two kinds of time: an *instant* is the meter's idea of UTC, and *wall* time is its local time,
 * counted as if it were UTC (so gmtime_r splits it). Both are seconds since 1970.
 */
#ifndef HEAT2MQTT_SIM_METER_H
#define HEAT2MQTT_SIM_METER_H

#include <cjson/cJSON.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SIM_PDU_MAX 1100 /* room for four of the TVK's 256-byte pages */

typedef struct SimMeter SimMeter;
typedef struct SimRing SimRing;

typedef enum { SIM_NINTH_UNKNOWN, SIM_NINTH_CLEAR, SIM_NINTH_SET } SimNinthBit;

typedef struct {
    const char *name;    /* the gateway's name for the model */
    const char *summary; /* for --help: one line */
    const char *options; /* for --help: the meter's own options, such as "channels=3|6 password=TEXT" */
    uint32_t baud;       /* the factory setting */
    bool parity;         /* 11 bits a byte, not 10 */
    size_t state_size;   /* of sim_state(), which starts zeroed */

    /* Reads options, adds rings and memory. The core fills the rings afterwards. */
    void (*init)(SimMeter *meter);

    /* A Modbus meter: `request` and `reply` start at the function code. Returns 0 to stay silent. */
    size_t (*modbus)(SimMeter *meter, const uint8_t *request, size_t length, uint8_t reply[SIM_PDU_MAX]);
    /*
     * Optional, for functions other than 1-8, 15, 16 and 17: the length of the request PDU whose first
     * `have` (>= 1) bytes are given; any larger number while that cannot be told; 0 if not known.
     */
    size_t (*request_length)(const uint8_t *request, size_t have);
    bool answers_address_zero;

    /* A byte-stream meter hears every byte that the master sends, and answers with sim_send(). */
    void (*receive)(SimMeter *meter, uint8_t byte, SimNinthBit ninth);
    void (*timeout)(SimMeter *meter); /* optional: see sim_set_timeout() */

    /*
     * Optional. Sees every control operation on this meter before the core does; returns false to pass it
     * on. Results go into `reply`, a refusal into sim_refuse(). "level" {"level": NAME} belongs here.
     */
    bool (*control)(SimMeter *meter, const char *op, const cJSON *args, cJSON *reply);
} SimMeterType;

/* ---- Identity and options ---- */

void *sim_state(SimMeter *meter);
uint8_t sim_address(const SimMeter *meter);
void sim_set_address(SimMeter *meter, uint8_t address);
uint32_t sim_baud(const SimMeter *meter);
/* Option serial=N, or one made up of at most 7 digits. Ask each time: "replace" changes it. */
uint32_t sim_serial(const SimMeter *meter);
void sim_set_serial(SimMeter *meter, uint32_t serial);

/* For init(). An option that nobody asks for, or a number out of range, is a usage error. */
const char *sim_option(SimMeter *meter, const char *key, const char *fallback);
int64_t sim_option_int(SimMeter *meter, const char *key, int64_t fallback, int64_t min, int64_t max);
double sim_option_number(SimMeter *meter, const char *key, double fallback, double min, double max);

/* Fails init() or the control operation in progress. */
void sim_refuse(SimMeter *meter, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* One line on stderr, for things that a user would want to see: a write, an erase, a clock step. */
void sim_log(const SimMeter *meter, const char *format, ...) __attribute__((format(printf, 2, 3)));

double sim_arg_number(const cJSON *args, const char *key, double fallback);
const char *sim_arg_text(const cJSON *args, const char *key, const char *fallback);
bool sim_arg_flag(const cJSON *args, const char *key, bool fallback);

/* Names bytes, or 16-bit registers from `first` on, for the "peek" and "poke" operations. */
void sim_expose_bytes(SimMeter *meter, const char *name, uint8_t *bytes, size_t count);
void sim_expose_registers(SimMeter *meter, const char *name, uint16_t first, uint16_t *words, size_t count);

/* ---- Clock ---- */

int64_t sim_instant(const SimMeter *meter);
int64_t sim_wall(const SimMeter *meter);
int64_t sim_wall_at(int64_t instant);
/* A step forward closes the intervals passed; after a step back their stamps repeat. */
void sim_set_wall(SimMeter *meter, int64_t wall);
bool sim_zone_has_summer_time(void);

/* ---- Plausible values, smooth and different for each meter and `channel`. Heat needs plant/plant.h ---- */

double sim_wave(const SimMeter *meter, unsigned channel, int64_t instant, double mean, double amplitude);
/* Never falls, and grows by about `per_hour`. An interval's amount is the difference of two. */
double sim_total(const SimMeter *meter, unsigned channel, int64_t instant, double per_hour);

/* True while the "nan" fault is on: measured floats should then be NaN. */
bool sim_fault_nan(const SimMeter *meter);
/* Ask only when answering a request that covers a running total: true (once) means answer 0. */
bool sim_take_zero_total(SimMeter *meter);

/* ---- Byte-stream meters ---- */

/* Queues one frame, after the reply delay. Its last byte is taken to be a checksum by the faults. */
void sim_send(SimMeter *meter, const uint8_t *bytes, size_t length);
/*
 * Calls timeout() once, `ms` real milliseconds after the byte being received (or after now, outside
 * receive()). Replaces the previous setting; 0 cancels.
 */
void sim_set_timeout(SimMeter *meter, uint32_t ms);
/* How long `length` bytes take on this line: 0 unless it is paced. */
uint32_t sim_wire_ms(const SimMeter *meter, size_t length);
/* Real monotonic milliseconds; inside receive(), when that byte ended on the wire. */
int64_t sim_line_ms(const SimMeter *meter);
/* How long from then until the last frame queued has left. */
uint32_t sim_sending_ms(const SimMeter *meter);
/*
 * Call for each whole request addressed to this meter, before answering. It feeds the request counts,
 * the write log and the "silent after a write" fault. The core does this for Modbus meters.
 */
void sim_note_request(SimMeter *meter, uint8_t function, bool is_write, const uint8_t *bytes, size_t length);

/* ---- Archives ---- */

typedef enum { SIM_JOURNAL, SIM_HOURLY, SIM_DAILY, SIM_MONTHLY, SIM_EVERY } SimPeriod;

typedef struct {
    int64_t start, end;           /* instants; both are "now" in a journal */
    int64_t wall_start, wall_end; /* the same in wall time */
    uint64_t number;              /* how many records this ring was given before */
    const void *detail;           /* from sim_ring_append(); NULL when the core asks: make one up */
    cJSON *values;                /* out: a few engineering values, under the gateway's names */
    int64_t stamped;              /* out: the instant whose wall time the record holds; `end` at first */
} SimRecord;

typedef struct {
    const char *name; /* the gateway's name for the archive */
    SimPeriod period;
    uint32_t seconds; /* for SIM_EVERY */
    uint32_t cells;   /* option NAME_cells=N replaces it: ask sim_ring_cells() */
    bool spare_cell;  /* the cell at the head is never in use, so head == tail means empty */
    size_t record_size;
    uint8_t erased; /* what every byte of an empty cell holds */
    void (*encode)(SimMeter *meter, SimRecord *record, uint8_t *cell);
    /* Optional: spoils a copy of a cell. By default a byte in the middle is inverted. */
    void (*corrupt)(uint8_t *cell);
    /* Optional: marks a copy of a cell as holding no data. By default it reads as erased. */
    void (*mark_no_data)(uint8_t *cell);
} SimRingSpec;

/*
 * For init(); `spec` is copied. The core fills the ring (options fill=N and NAME=N), appends as the clock
 * passes each interval's end, keeps the ground truth, and serves the control operations on archives.
 */
SimRing *sim_ring_add(SimMeter *meter, const SimRingSpec *spec);
/* Adds a journal entry stamped now; `detail` reaches encode(). */
void sim_ring_append(SimRing *ring, const void *detail);
void sim_ring_erase(SimRing *ring);
/* Takes back the newest records, as long as their stamp is later than `wall`. */
void sim_ring_erase_after(SimRing *ring, int64_t wall);
/* Changes the interval of a SIM_EVERY ring. */
void sim_ring_set_seconds(SimRing *ring, uint32_t seconds);
/* Moves the end of a daily or monthly interval from midnight and the 1st. A short month ends on its
 * last day. */
void sim_ring_set_billing(SimRing *ring, uint8_t hour, uint8_t day);

uint32_t sim_ring_cells(const SimRing *ring);
uint32_t sim_ring_count(const SimRing *ring);
uint32_t sim_ring_head(const SimRing *ring);               /* the cell that is written next */
uint32_t sim_ring_tail(const SimRing *ring);               /* the cell of the oldest record */
uint32_t sim_ring_cell(const SimRing *ring, uint32_t age); /* the cell of a record; age 0 is the newest */
/* The wall stamp of the record in a cell; 0 if it is empty. */
int64_t sim_ring_stamp(const SimRing *ring, uint32_t cell);
/* Pass the pointer that the meter reports through this: the "pointer" fault replaces it. */
uint32_t sim_ring_pointer(const SimRing *ring, uint32_t honest);
/*
 * Copies a cell (< sim_ring_cells) for the wire, faults applied. Appends that a fault ties to this read
 * happen after the request has been answered.
 */
void sim_ring_read(SimRing *ring, uint32_t cell, uint8_t *out);

/* ---- Modbus ---- */

static inline uint16_t sim_be16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] << 8 | bytes[1]);
}

static inline void sim_put_be16(uint8_t *bytes, uint16_t value)
{
    bytes[0] = (uint8_t)(value >> 8);
    bytes[1] = (uint8_t)value;
}

static inline size_t sim_exception(const uint8_t *request, uint8_t code, uint8_t *reply)
{
    reply[0] = request[0] | 0x80U;
    reply[1] = code;
    return 2;
}

#endif
