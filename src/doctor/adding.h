/* Whether the records of one archive add up to a record of another. */
#pragma once

#include "table.h"

/* Says so in the verdict, with the cause where they do not. */
void judge_adding(const struct meter_evidence *evidence, const struct suspicions *suspicions, enum source parts,
                  enum source whole, struct verdict *verdict);
