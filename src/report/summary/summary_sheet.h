/* A summary laid out as a sheet, for every format that people read. */
#pragma once

#include "../statement/sheet.h"

#include "heat2mqtt/report/summary.h"

enum { TABLE_SYSTEMS, TABLE_TOTALS };

struct summary_sheet {
    struct sheet sheet; /* first, since its cells are asked for through it */
    const struct summary *summary;
    size_t *order;        /* of the summary's rows: the worst first */
    const char **remarks; /* in that order */
    const char **months;  /* of each total */
};

/* Free the sheet's arena afterwards. */
void summary_lay_out(struct summary_sheet *laid, const struct summary *summary);
const struct summary_row *summary_row_at(const struct summary_sheet *laid, size_t line);
