/* Says which key mends a factor, a byte order or a wrong kind of sum. Each appends words to a sentence. */
#pragma once

#include "table.h"

#define MOST_FACTORS 96

/* What a value is to be multiplied by, because its unit or its scale is another than the model says. */
struct factor {
    double size;
    const struct unit *unit; /* NULL when the unit stays */
    int decades;             /* by which the scale changes beside that */
    bool is_inverse;         /* the value is converted from `unit`, though it is in its own already */
};

/* Takes NULL too. The plainest come first. */
size_t factors_of(const struct point *point, struct factor factors[MOST_FACTORS]);
/* The plainest of them that is within that share of `size`. */
bool factor_near(const struct point *point, double size, double share, struct factor *factor);

void cure_factor(struct buffer *out, const struct meter_evidence *evidence, const struct point *point,
                 const struct factor *factor);
/* `table` has no lens. `is_alone`: other sources are read rightly, so a key of the device would spoil them.
 */
void cure_lens(struct buffer *out, const struct heat_table *table, const struct lens *lens, bool is_alone);

/* In the point's own unit, with that unit. It lasts to the end of the statement. */
struct amount_text {
    char text[64];
};
struct amount_text amount_text(const struct point *point, double in_base_unit);
