/* What the parts of the simulated ETR-02M share. */
#ifndef HEAT2MQTT_SIM_METERS_ETR02M_H
#define HEAT2MQTT_SIM_METERS_ETR02M_H

#include "../fields.h"

enum { ETR_FRAME = 14, ETR_SERIAL_SIZE = 8, ETR_PASSWORD_SIZE = 4, ETR_INPUTS = 8, ETR_RAM_SIZE = 0x40 };
enum { ETR_ADDRESS = 0x11, ETR_ARCHIVE = 0x200, ETR_EEPROM_SIZE = 0x2000 };

typedef struct {
    uint8_t eeprom[ETR_ARCHIVE]; /* the archive above it is the ring */
    uint8_t memory[256];         /* the processor's own, with the flags at 0x20 */
    bool sealed[ETR_ARCHIVE];
    bool pinned[ETR_INPUTS];
    double pinned_value[ETR_INPUTS];
    SimRing *ring;
    unsigned type_digits;
    uint8_t read_command;
    bool ignores_single_writes, plain_checksum;
    uint8_t weekday_ahead; /* of the calendar's, with Sunday as 0: the regulator only counts on from what it
                              is given */
    bool counts_from_one;

    uint8_t frame[ETR_FRAME];
    size_t received;
    int64_t last_byte_ms, reset_ms;

    bool has_password, clock_protected;
    uint8_t password[ETR_PASSWORD_SIZE];
    int64_t open_until_ms, unlock_ms;
    uint32_t wrong_passwords, refused_writes, discarded_frames;
} Etr;

uint8_t etr_bcd(uint8_t value);
void etr_init_memory(SimMeter *meter);
void etr_default_circuit(Etr *etr, unsigned circuit);
/* Brings the serial number and the address in the EEPROM up to date. */
void etr_refresh_identity(SimMeter *meter);
void etr_read_eeprom(SimMeter *meter, unsigned address, uint8_t *out, size_t count);
/* Sealed cells keep their values; false if there were any. */
bool etr_write_eeprom(SimMeter *meter, unsigned address, const uint8_t *data, size_t count);
void etr_read_ram(SimMeter *meter, uint8_t ram[ETR_RAM_SIZE]);

#endif
