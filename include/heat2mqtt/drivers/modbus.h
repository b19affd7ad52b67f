/* The Modbus client, over RTU, ASCII and TCP framing alike.
 * Exception 2 gives STATUS_NO_ADDRESS, 5 and 6 STATUS_BUSY, 10 and 11 (a converter's "no answer")
 * STATUS_TIMEOUT after the retries that silence gets, the others STATUS_REFUSED. */
#pragma once

#include "heat2mqtt/protocol/owed_replies.h"

#define MODBUS_MAX_PDU 262 /* a TVK's archive page, beyond the standard's 253 */

enum modbus_function {
    MODBUS_READ_COILS = 1,
    MODBUS_READ_DISCRETE = 2,
    MODBUS_READ_HOLDING = 3,
    MODBUS_READ_INPUT = 4,
    MODBUS_WRITE_COIL = 5,
    MODBUS_WRITE_REGISTER = 6,
    MODBUS_WRITE_COILS = 15,
    MODBUS_WRITE_REGISTERS = 16,
    MODBUS_REPORT_ID = 17,
};

struct register_span {
    uint8_t function;
    uint16_t address, count;
};

#define MODBUS_MODEL_READS 4

/* The `state` of a peer whose protocol is modbus_wire. Fences are explained in modbus_fence.h. */
struct modbus_state {
    /* Short reads of different shapes that the device's model allows as fences, the best first. Those that
     * are not set have a count of 0. */
    struct register_span model_reads[MODBUS_MODEL_READS];
    struct register_span known_reads[2]; /* the shortest that have worked */
    struct register_span ignored_fence;  /* the last one */
    uint8_t ignored_fences;              /* since the device last answered one */
    uint8_t exception;                   /* with peer->has_error_reply */
    uint32_t takeovers;                  /* the line's, when `owed` was last brought up to date */
    uint64_t opens;                      /* likewise */
    uint64_t last_question, last_answer; /* hashes of the last exchange that was answered */
    struct owed_replies owed;
};

extern const struct wire_protocol modbus_wire;

static inline struct modbus_state *modbus_state(const struct peer *peer)
{
    return peer->state;
}

/* Any function. Both PDUs start with the function code. */
struct modbus_call {
    const uint8_t *request;
    size_t request_size;
    size_t expected_size; /* of the reply PDU; 0 when only its byte count tells */
    bool no_byte_count;   /* the reply's second byte is not a byte count */
    size_t
        long_exception; /* the size of a vendor's exception PDU, which may come instead of the usual; or 0 */
    bool is_write;
    struct byte_range secret; /* within the request PDU */
    uint8_t reply[MODBUS_MAX_PDU];
    size_t reply_size;
    uint8_t responder; /* the address in the reply; a request to address 0 takes any */
};

enum status modbus_call(struct peer *peer, struct modbus_call *call, struct error *error);

/* Functions 1-4. `out` gets two bytes a register as on the wire, or one byte (0 or 1) a bit. */
enum status modbus_read(struct peer *peer, enum modbus_function function, uint16_t address, uint16_t count,
                        uint8_t *out, struct error *error);
/* Functions 5, 6, 15 and 16, with `data` laid out as above. */
enum status modbus_write(struct peer *peer, enum modbus_function function, uint16_t address, uint16_t count,
                         const uint8_t *data, bool secret, struct error *error);

/* The exception code of the peer's last call, or -1 when it had none. */
int modbus_last_exception(const struct peer *peer);
uint16_t modbus_crc(const uint8_t *bytes, size_t size);
