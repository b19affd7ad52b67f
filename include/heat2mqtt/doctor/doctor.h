/* Checks the way in which a meter is read against the meter's own data. docs/doctor.md has the rules. */
#pragma once

#include "heat2mqtt/config/site.h"

#define DOCTOR_MOST_EXCHANGES 150

enum doctor_check { DOCTOR_CLOCK, DOCTOR_STAMPS, DOCTOR_HEAT, DOCTOR_SUMS, DOCTOR_TOTALS, DOCTOR_CHECKS };
/* A verdict made of several parts is the greatest of them. */
enum verdict_status { VERDICT_UNJUDGED, VERDICT_OK, VERDICT_FAILED };

extern const char *const doctor_check_names[DOCTOR_CHECKS];
extern const char *const verdict_status_names[];

struct verdict {
    enum verdict_status status;
    struct buffer message; /* whole sentences */
};

struct doctor_request {
    struct meter *meter; /* connected */
    const struct device_config *device;
    /* Runs between two steps. After a failure the line is not touched again. */
    enum status (*between_steps)(void *context, struct error *error);
    void *context;
};

/* What the meter has said. */
struct meter_evidence;

/* Only reads. A failure is put into `error`, and leaves less evidence. */
struct meter_evidence *doctor_gather(const struct doctor_request *request, struct error *error);
/* Needs the meter, but not its line. Free each verdict's message. */
void doctor_judge(const struct meter_evidence *evidence, struct verdict verdicts[DOCTOR_CHECKS]);
/* As a line of the configuration. */
void doctor_tell_systems(struct buffer *out, const struct heat_system *systems, size_t count);
void evidence_free(struct meter_evidence *evidence);
