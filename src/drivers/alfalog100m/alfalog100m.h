/* What the parts of the Alfalog 100M driver share. */
#pragma once

#include "../modbus/modbus_meter.h"
#include "../switches.h"

/* The settings that have a checksum and a backup copy; it follows the four Modbus tables. */
#define ALFALOG_TABLE_PROTECTED MODBUS_TABLES

enum alfalog_area { ALFALOG_GENERAL, ALFALOG_CHANNELS, ALFALOG_ALARMS, ALFALOG_AREAS };
extern const char *const alfalog_area_names[ALFALOG_AREAS];
#define ALFALOG_MAX_REGISTERS 122 /* of an area, without its checksum word */
#define ALFALOG_PREAMBLE 0xC3     /* beside the sum in that word */

/* How an area's two copies stood when they were last read. */
struct alfalog_area_state {
    bool broken[2]; /* main, backup */
    bool copies_differ;
};

struct alfalog_state {
    struct alfalog_area_state areas[ALFALOG_AREAS];
};

/* Plain reads and writes, with the recorder's own exception codes explained. */
enum status alfalog_read(struct meter *meter, uint8_t table, uint32_t address, uint32_t units, uint8_t *out,
                         struct error *error);
enum status alfalog_write(struct meter *meter, enum modbus_function function, uint32_t address,
                          uint32_t units, const uint8_t *data, bool secret, struct error *error);

enum status alfalog_area_read(struct meter *meter, uint32_t address, uint32_t units, uint8_t *out,
                              struct error *error);
/* Changes only the point's own bits, and leaves one copy whole at every moment. */
enum status alfalog_area_write(struct meter *meter, const struct point *point, const uint8_t *units,
                               struct error *error);
bool alfalog_needs_repair(const struct meter *meter, const struct point *point);
/* Whether both copies were broken when they were last read. */
bool alfalog_area_is_lost(const struct meter *meter, enum alfalog_area area);

bool alfalog_prepare(struct model *model, struct error *error);
/* The area's checksum word as it is on the wire; NULL when the model file lacks it. */
const struct point *alfalog_checksum_point(const struct model *model, size_t area);

bool alfalog_can_decode(const struct meter *meter, const struct point *point);
/* Refuses a sensor or a range code that does not go with the other one, as the channel has it now. */
enum status alfalog_check_range(struct meter *meter, const struct point *point, const uint8_t *units,
                                struct error *error);
enum status alfalog_adapt(struct meter *meter, struct error *error);
/* Fails when the decimal point that scales this point is no longer the one that the model was given. */
enum status alfalog_check_scale(struct meter *meter, const struct point *point, struct error *error);
