/* What the parts of the simulated IM2300 share. Offsets count from 0, where the document counts from 1. */
#ifndef HEAT2MQTT_SIM_METERS_IM2300_H
#define HEAT2MQTT_SIM_METERS_IM2300_H

#include "../../plant/plant.h"
#include "../fields.h"

#define IM_EPOCH 946684800 /* the timer counts from 2000-01-01 */

enum { IM_CHANNELS = 31, IM_BLOCK_MAX = 2811, IM_RECORD_MAX = 128, IM_ACKS_KEPT = 1024 };
enum { IM_STREAM_BLOCK = 772, IM_STREAM_DATA = 768, IM_PASSPORT_ROW = 64, IM_ARCHIVED_COUNT = 1988 };

typedef enum { IM_FULL, IM_DAILY, IM_MONTHLY, IM_EVENTS, IM_ERRORS, IM_RINGS } ImArchive;

/* The blocks as stored: without the reserve, password and sum that follow them on the wire. */
typedef struct {
    uint8_t passport[2012];
    uint8_t setpoints[1021];
    uint8_t constants[2806];
    uint8_t link[13];
    uint8_t descriptions[2050];
    uint8_t microlan[512];
    uint8_t dac[160];
    uint8_t hardware[54];
    uint8_t inputs[832];
    uint8_t corrections[314];
    uint8_t codes[60];
    uint8_t microlan_list[256];
    uint8_t outcome[15];
    uint8_t functions[2006];
} ImMemory;

typedef enum { IM_IDLE, IM_ADDRESSED, IM_COMMAND_HEARD, IM_WRITING, IM_STREAMING } ImPhase;

typedef struct {
    ImArchive archive;
    uint32_t head;   /* the ring's when the stream began */
    uint32_t index;  /* of the block on the wire, from 0 */
    int64_t sent_ms; /* when that block began */
} ImStream;

typedef struct {
    ImMemory memory;
    Plant plant;
    SimRing *rings[IM_RINGS];
    uint16_t password;
    uint8_t first_block, empty;
    bool holds_amounts[IM_MONTHLY + 1], stamps_start;
    unsigned skipped_rows; /* the passport's first rows that records leave out */
    int64_t reset_at;      /* an instant; 0 if the totals were never reset */

    ImPhase phase;
    uint8_t request[2 + IM_BLOCK_MAX]; /* address, command, block */
    size_t received;
    int64_t block_began_ms;
    ImStream stream;
    uint32_t ack_limit_ms;

    int32_t damaged_block, damages_left;
    int32_t garbled_command, garbled_offset, garbles_left;
    int32_t ack_ms[IM_ACKS_KEPT];
    uint32_t acks, blocks_sent, repeats, streams, streams_timed_out, streams_interrupted;
    uint32_t wrong_passwords, slow_writes, marked_bytes, unmarked_bytes;
} Im2300;

typedef struct {
    uint8_t code, channel;
} ImEntry;

/* What the channels are made from: the present, or a record's interval. */
typedef struct {
    PlantValues rates; /* for an interval, their means */
    PlantValues sums;
    int64_t start, end;
    bool has_amounts; /* `sums` count from `start`, and are no running totals */
} ImSample;

/* im2300_passport.c */
void im_default_task(SimMeter *meter);
/* Sets one row of the passport, the setpoints and the descriptions; false for a kind that is not simulated.
 */
bool im_set_channel(Im2300 *im, unsigned channel, const char *kind, uint8_t number, uint8_t unit);
ImSample im_sample_present(SimMeter *meter);
ImSample im_sample_record(SimMeter *meter, const SimRecord *record, bool as_amounts);
/* Writes a channel's float; notes its value in `truth` unless that is NULL. */
void im_put_value(SimMeter *meter, unsigned channel, const ImSample *sample, uint8_t *out, cJSON *truth);
bool im_is_total(const Im2300 *im, unsigned channel);

/* im2300_blocks.c */
void im_init_blocks(SimMeter *meter);
void im_refresh_identity(SimMeter *meter);
/* The reply to a read command, with its sum; 0 if there is no such command. */
size_t im_read_block(SimMeter *meter, uint8_t command, uint8_t out[IM_BLOCK_MAX]);
bool im_is_block_read(uint8_t command);
/* The size of a write command's block, with its sum; 0 if there is no such command. */
size_t im_write_size(uint8_t command);
void im_write_block(SimMeter *meter, uint8_t command, const uint8_t *block);
/* What follows a change of the passport, given the size that records had before it. */
void im_passport_changed(SimMeter *meter, size_t old_record_size);

/* im2300_archives.c */
void im_add_rings(SimMeter *meter);
/* Gives the rings the interval and the billing hour and day that the passport states. */
void im_apply_periods(Im2300 *im);
size_t im_record_size(const Im2300 *im);
void im_note_event(Im2300 *im, uint8_t code);
size_t im_read_journal(Im2300 *im, ImArchive journal, uint8_t *out);
void im_start_stream(SimMeter *meter, ImArchive archive);
/* Takes the byte that follows a block; false once the stream is over. */
bool im_acknowledge(SimMeter *meter, uint8_t byte);

#endif
