/* The ETR-02M's clock. */
#pragma once

#include "heat2mqtt/meter/meter.h"

#define ETR_WEEK 7

enum status etr_read_clock(struct meter *meter, int64_t *wall, struct error *error);
enum status etr_write_clock(struct meter *meter, struct error *error);
