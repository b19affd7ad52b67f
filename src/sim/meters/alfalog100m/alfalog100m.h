/* What the parts of the simulated Alfalog 100M share. Addresses are register addresses. */
#ifndef HEAT2MQTT_SIM_METERS_ALFALOG100M_H
#define HEAT2MQTT_SIM_METERS_ALFALOG100M_H

#include "../fields.h"

enum { ALFALOG_REGISTERS = 0x2C8, ALFALOG_CHANNELS = 6, ALFALOG_VALUES = 7, ALFALOG_ALARMS = 12 };
enum { ALFALOG_STATUSES = 20, ALFALOG_FIRST_ALARM = 8 };

typedef enum { ALFALOG_GENERAL, ALFALOG_CHANNEL_AREA, ALFALOG_ALARM_AREA, ALFALOG_AREAS } AlfalogAreaId;

/* Each copy is `words` registers and then its checksum word. */
typedef struct {
    const char *name;
    uint16_t main, backup, words;
} AlfalogArea;

typedef struct {
    uint8_t memory[2 * ALFALOG_REGISTERS]; /* in wire order: a register's "HI" byte comes first */
    uint8_t statuses[ALFALOG_STATUSES];
    uint8_t flags[2]; /* idle; changed by hand or powered on */
    bool read_only[ALFALOG_REGISTERS];
    bool pinned[ALFALOG_VALUES];
    double values[ALFALOG_VALUES]; /* six channels and the cold junction */
    unsigned channels;
    bool little_endian_floats, refuse_gaps, jumper, powered;
    bool lo_first, bcd_clock; /* on the wire; `memory` is always as the document has it */
    unsigned first_year, area_shift;
    int32_t writes_until_cut; /* 0 if no cut is planned */
    uint32_t ignored_writes, writes_leaving_no_copy;
} Alfalog;

extern const AlfalogArea alfalog_areas[ALFALOG_AREAS];

void alfalog_default_memory(Alfalog *alfalog, unsigned channel_off);
void alfalog_put_float(const Alfalog *alfalog, uint8_t *bytes, double value);
bool alfalog_is_documented(unsigned address);
bool alfalog_copy_whole(const Alfalog *alfalog, uint16_t first, uint16_t words);
/* Closes the main copy with its checksum and makes the backup the same, as the keypad does. */
void alfalog_save_area(Alfalog *alfalog, const AlfalogArea *area);
/* Takes new measurements and moves the alarms. */
void alfalog_measure(SimMeter *meter);

/* alfalog100m_wire.c: between the holding registers as the document has them, and as this unit sends them. */
void alfalog_request_from_wire(const Alfalog *alfalog, uint8_t *request, size_t length);
void alfalog_reply_to_wire(const Alfalog *alfalog, unsigned first, uint8_t *reply);

#endif
