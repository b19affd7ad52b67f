/* Tells a damaged stamp from that of a clock which really was wrong. */
#pragma once

#include "heat2mqtt/meter/driver.h"

/* What earlier cells of the archive have shown, which spares the meter most questions. It starts as zeros. */
struct stamp_memory {
    bool has_credible;
    bool keeps_bounds; /* the meter stamps its records at the bounds of their periods */
    int64_t credible;  /* the last stamp that was believed */
    int64_t damaged;   /* the last that was not, since a corrupt cell is read three times */
    uint32_t damaged_place;
};

struct stamp_question {
    struct meter *meter;
    const struct archive *archive;
    uint32_t cells; /* of the ring */
    uint32_t place;
    int64_t wall;
};

/* Makes a valid *state RECORD_CORRUPT when the stamp is damaged. It may read the cells on both sides and the
 * meter's clock, and fails only when the line does. */
enum status stamp_judge(const struct stamp_question *question, struct stamp_memory *memory,
                        enum record_state *state, struct error *error);
