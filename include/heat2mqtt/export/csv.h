/* Cells of CSV for a spreadsheet. Each is followed by the separator. */
#pragma once

#include "heat2mqtt/util/buffer.h"

#define CSV_BOM "\xEF\xBB\xBF" /* without it, Excel assumes the system's code page */

void csv_text(struct buffer *out, const char *text, char separator);
/* `number` has a decimal point, which becomes a comma between semicolons. */
void csv_number(struct buffer *out, const char *number, char separator);
