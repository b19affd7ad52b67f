/* What the parts of the simulated TVK-01/02 share. Addresses are wire addresses. */
#ifndef HEAT2MQTT_SIM_METERS_TVK_H
#define HEAT2MQTT_SIM_METERS_TVK_H

#include "../../plant/outage.h"
#include "../../plant/plant.h"
#include "../fields.h"

enum { TVK_INPUTS = 0x1D9, TVK_HOLDINGS = 0x258, TVK_IDENTITY_SIZE = 10, TVK_PASSWORD_WORDS = 4 };
enum { TVK_VOLUMES = 6, TVK_MASSES = 5, TVK_TEMPERATURES = 5, TVK_PRESSURES = 6, TVK_SYSTEMS = 2 };
enum { TVK_SYSTEM_ENERGIES = 9 };

enum {
    TVK_IN_CHANNEL_FAULTS = 0xBF,
    TVK_IN_FLOW_STATUS = 0x1A2,
    TVK_IN_TEMPERATURE_STATUS = 0x1BC,
    TVK_IN_PRESSURE_STATUS = 0x1D3,
};

enum {
    TVK_SECONDS = 0x05,
    TVK_SUMMER_TIME = 0x08,
    TVK_ERASE = 0x09,
    TVK_PASSWORD_ENTRY = 0x0A,
    TVK_PASSWORD = 0x0E,
    TVK_PASSWORD_ENABLED = 0x12,
    TVK_LOCK = 0x13,
    TVK_SERIAL = 0x24,
    TVK_Q3_FORMULA = 0xB2,
    TVK_ENERGY_UNIT = 0xB3,
    TVK_BILLING_DAY = 0xB5,
    TVK_COLD_WATER_SOURCE = 0xB6,
    TVK_CONTRACT_COLD_WATER = 0xB7,
    TVK_CONTRACT_COLD_PRESSURE = 0xB9,
    TVK_REMOTE_COLD_WATER = 0xBB,
    TVK_SEASON = 0xBC,
    TVK_CONTRACT_TEMPERATURE = 0x134,
    TVK_CONTRACT_PRESSURE = 0x149,
    TVK_PORT_SPEED = 0x16C,
    TVK_PORT_ADDRESS = 0x16D,
};

typedef enum {
    TVK_BAD_FUNCTION = 1,
    TVK_BAD_REGISTER = 2,
    TVK_BAD_VALUE = 3,
    TVK_BUSY = 6,
    TVK_CLOSED = 7,
} TvkError;

typedef enum { TVK_WORK, TVK_VERIFICATION, TVK_SETUP, TVK_CALIBRATION } TvkMode;

/* In the order of function 0x41's archive types. */
typedef enum {
    TVK_HOURLY,
    TVK_DAILY,
    TVK_MONTHLY,
    TVK_DAILY_TOTALS,
    TVK_MONTHLY_TOTALS,
    TVK_FAULT_LOG,
    TVK_SETTINGS_LOG,
    TVK_RINGS,
} TvkArchive;

/* The journals' value types. */
typedef enum {
    TVK_NONE,
    TVK_BOOL,
    TVK_U8,
    TVK_S8,
    TVK_U16,
    TVK_S16,
    TVK_U32,
    TVK_S32,
    TVK_FLOAT,
    TVK_TIME,
    TVK_TOTAL,
    TVK_TEMPERATURE,
    TVK_PRESSURE,
} TvkType;

typedef struct {
    uint16_t index;
    TvkType type;
    uint32_t before, after;
} TvkEntry;

/* Running totals, the amounts for an interval, or the rates per hour. */
typedef struct {
    double volume[TVK_VOLUMES];
    double mass[TVK_MASSES];
    double energy[TVK_SYSTEMS][TVK_SYSTEM_ENERGIES]; /* all, heating, hot water, then the six by fault */
    double combined;                                 /* Q3 */
    uint32_t minutes;
    double temperature[TVK_TEMPERATURES], cold_water; /* means over the same time */
} TvkAmounts;

typedef enum { TVK_FLOW_METER, TVK_THERMOMETER, TVK_GAUGE, TVK_SENSOR_KINDS } TvkSensor;

typedef enum { TVK_CRC_LOW_FIRST, TVK_CRC_HIGH_FIRST, TVK_CRC_OTHER } TvkCrc;

/* The other ways in which the document can be read. */
typedef struct {
    TvkCrc crc;
    bool byte_pointers, stamps_end, keeps_totals, totals_are_amounts, password_low_first, type_8_is_integer;
    uint8_t day_hour, most_pages;
} TvkWays;

typedef struct {
    TvkWays ways;
    Plant plant;
    Outages outages[TVK_SENSOR_KINDS][TVK_VOLUMES];
    uint16_t input[TVK_INPUTS];
    uint16_t holding[TVK_HOLDINGS];
    SimRing *rings[TVK_RINGS];
    TvkMode mode;
    uint8_t variant;
    uint8_t high_byte; /* what the unused half of a one-byte register holds */
    uint8_t staged_clock[DATE_SIZE];
    bool staged[DATE_SIZE];
    int64_t open_until_ms; /* by the password */
    int64_t erase_at;      /* an instant; 0 if no erase is pending */
    int64_t erased_at;     /* an instant; 0 if the totals were never reset */
    int64_t started_wall;
    uint32_t wrong_passwords, closed_writes;
    int32_t busy_requests;
    uint8_t busy_code;
} Tvk;

/* tvk_values.c */
void tvk_init_plant(SimMeter *meter);
/* Call when the settings may have changed. */
void tvk_apply_cold_water(Tvk *tvk);
TvkAmounts tvk_totals(SimMeter *meter, int64_t instant);
TvkAmounts tvk_amounts(SimMeter *meter, int64_t start, int64_t end);
double tvk_pressure(SimMeter *meter, unsigned channel, int64_t instant);
/* Its bit among the faults of its channel. */
uint8_t tvk_fault_bit(TvkSensor sensor);
void tvk_refresh_inputs(SimMeter *meter);
uint16_t tvk_input_word(const Tvk *tvk, uint16_t address);
bool tvk_covers_total(uint16_t first, uint16_t count);
void tvk_zero_totals(Tvk *tvk);

/* tvk_settings.c */
void tvk_default_settings(Tvk *tvk);
void tvk_refresh_holdings(SimMeter *meter);
uint16_t tvk_holding_word(const Tvk *tvk, uint16_t address);
uint16_t tvk_settings_checksum(const Tvk *tvk, bool calibration);
/* All or nothing. Returns 0 or a TvkError. */
uint8_t tvk_write(SimMeter *meter, uint16_t first, uint16_t count, const uint8_t *data);

/* tvk_archives.c */
uint16_t tvk_crc(const uint8_t *bytes, size_t length);
void tvk_add_rings(SimMeter *meter);
void tvk_apply_billing_day(Tvk *tvk);
size_t tvk_page_size(TvkArchive archive);
TvkEntry tvk_time_entry(int64_t previous_wall);
size_t tvk_read_pages(SimMeter *meter, const uint8_t *request, uint8_t *reply);
size_t tvk_find_page(SimMeter *meter, const uint8_t *request, uint8_t *reply);

/* tvk_usb.c */
void tvk_write_usb_file(SimMeter *meter, const uint8_t identity[TVK_IDENTITY_SIZE], const cJSON *args,
                        cJSON *reply);

#endif
