/* Finds ETR-02M regulators by serial number, whatever their addresses, and gives one an address.
 * For commissioning only: every regulator on the line listens to these requests. */
#pragma once

#include "heat2mqtt/meter/traits.h"

#define ETR_SERIAL_DIGITS 8
#define ETR_MAX_ADDRESS 127

struct etr_unit {
    char serial[ETR_SERIAL_DIGITS + 1];
    uint8_t address;
};

extern const struct address_assigner etr_assigner;

/* Only reads. A line with no regulator costs one time-out; each regulator costs about 80 questions.
 * STATUS_OK also when none is found. */
enum status etr_discover(const struct bus_search *search, struct error *error);
/* Gives the unit with this serial number the address, and reads it back. It calls none of the hooks. */
enum status etr_assign_address(const struct bus_search *search, const struct etr_unit *unit,
                               struct error *error);
