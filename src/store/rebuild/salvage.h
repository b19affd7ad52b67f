/* What is done for a store that has damaged pages. */
#pragma once

#include "copying.h"

/* For a store of the present format. */
void salvage_copy_all(struct copying *copying);
/* For any format, after the copying: lost records are noted as damaged, so that they are fetched again. */
void salvage_note_lost_records(struct copying *copying);
