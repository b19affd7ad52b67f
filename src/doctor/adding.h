/* Whether the records of one archive add up to a record of another. */
#pragma once

#include "table.h"

/* Says so in the verdict, with the cause where they do not. */
void judge_adding(const struct meter_evidence *evidence, struct suspicions *suspicions,
                  enum data_source parts, enum data_source whole, struct verdict *verdict);
bool adds_up(const struct meter_evidence *evidence, enum data_source parts, enum data_source whole);
