/* What the parts of the TSRV-043 driver share. */
#pragma once

#include "../modbus/modbus_rules.h"

#define TSRV_FLAGS_SIZE 8 /* a record ends with its status (1) and measurement flags (7) */

/* What was found out about the monthly ring when its pointers last changed. */
struct tsrv_monthly {
    uint32_t index, stamp; /* the pointers that the rest was worked out for; stamp is 0 before that */
    uint32_t cells, newest;
    bool upper_refused; /* cells past 23 give an exception */
};

struct tsrv_state {
    struct tsrv_monthly monthly;
    bool index_is_not_cell; /* this unit's records do not carry their cell's number */
};

/* Gives a model the rules that its file leaves out. */
bool tsrv_complete_rules(struct model *model, struct error *error);
/* Counts the measurement flags from the highest bit of each byte. */
void tsrv_reverse_flags(struct archive *archive);
enum status tsrv_locate(struct meter *meter, const struct archive *archive, struct ring_position *position,
                        struct error *error);
enum status tsrv_fetch(struct meter *meter, const struct archive *archive, uint32_t cell, uint32_t count,
                       uint8_t *out, struct error *error);
enum record_state tsrv_inspect(const struct archive *archive, const uint8_t *raw, int64_t *wall);
size_t tsrv_explain(const struct model *model, const struct archive *archive, const uint8_t *raw,
                    struct record_extra *extras);
