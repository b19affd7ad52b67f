/* The pages. One that returns false has made a complaint. */
#pragma once

#include "view.h"

#include "heat2mqtt/report/summary.h"

bool view_overview(const struct view *view);
/* Every alert and every meter that is out of contact, in full. */
bool view_alerts(const struct view *view);
void view_device(const struct view *view);
/* A chosen day or month, and the downloads. */
bool view_history(const struct view *view);
bool view_summary(const struct view *view, const struct summary *summary);
/* The summary or one of its files, for the period and the group of this page. */
const char *url_of_summary(const struct view *view, const char *path);
/* The complaint, with a way back. */
void view_complaint(const struct view *view);
