/* The automatic correction of meters' clocks. Safe from any bus's thread. */
#pragma once

#include "heat2mqtt/poll/poller.h"
#include "recorder.h"

enum correction_verdict { CORRECTION_NOT_NEEDED, CORRECTION_NOT_NOW, CORRECTION_TOO_LARGE, CORRECTION_DUE };

/* `wall` is the meter's time, and `drift` how far that is ahead. */
enum correction_verdict correction_judge(const struct clock_correction *rule, int64_t wall, double drift);

struct auto_sync;

struct auto_sync *auto_sync_new(struct recorder *recorder, struct store *store);
void auto_sync_free(struct auto_sync *sync);
void auto_sync_measured(struct auto_sync *sync, struct device *device, int64_t wall, double drift);
/* After a reload every meter gets another try. */
void auto_sync_forget(struct auto_sync *sync);
