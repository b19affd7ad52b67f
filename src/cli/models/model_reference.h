/* The tables that describe a model. */
#pragma once

#include "heat2mqtt/model/model.h"
#include "heat2mqtt/util/buffer.h"

#define MODEL_LINE_TEXT_SIZE 32

/* Such as "4800 8N1"; returns `text`. */
const char *model_line_text(const struct model *model, char text[MODEL_LINE_TEXT_SIZE]);
void model_print_reference(const struct model *model, bool markdown);

/* For the parts of the reference. */
void reference_heading(const char *title, const char *note, bool markdown);
/* Prints the points of one role, or with `role` NULL all that a user can meet; nothing when there are none.
 */
void reference_points(const struct model *model, const struct point_list *points, const enum role *role,
                      bool in_record, const char *title, bool markdown);
void reference_range(struct buffer *out, double min, double max);
/* The file's lists that only its driver adds, and the names that it gives them. */
void reference_run_time_points(const struct model *model, bool markdown);
