/* What `doctor` has read of a meter, and what its checks share. */
#pragma once

#include "heat2mqtt/archive/tail.h"
#include "heat2mqtt/doctor/doctor.h"

/* Two bounds this near are the same moment: some meters write a record a few seconds late. */
#define BOUND_TOLERANCE 60
/* The flow now may be so many times that of the records, or so many times less, and both be read rightly. */
#define USUAL_SPREAD 2.5

enum data_source {
    SOURCE_HOURS,
    SOURCE_DAYS,
    SOURCE_MONTHS,
    SOURCE_TOTALS, /* the daily archive of running totals that some meters keep apart */
    SOURCE_READING,
    SOURCES,
    ARCHIVE_SOURCES = SOURCE_READING,
};

struct archive_evidence {
    const struct archive *archive; /* NULL where the model has none */
    struct tail *tail;
    struct tail_contents contents;
};

struct meter_evidence {
    const struct meter *meter; /* it holds the reading */
    const struct device_config *device;
    struct archive_evidence archives[ARCHIVE_SOURCES];
    bool has_reading;

    struct error clock_failure; /* STATUS_INVALID for a meter without a clock */
    double drift;
    /* Before the newest records were read, and after the reading: by the meter's clock or else the host's, in
     * UTC. */
    int64_t before, after;
    bool is_cut_short; /* the exchanges were used up */
};

/* What earlier checks have found, so that a later one names the same cause. */
struct suspicions {
    const char *stamp[ARCHIVE_SOURCES]; /* the `stamp` that would fit; or NULL */
    bool misfits_water[SOURCES];
    unsigned other_kind[ARCHIVE_SOURCES]; /* the families that hold amounts for totals, or the reverse */
};

void judge_clock(const struct meter_evidence *evidence, struct verdict *verdict);
void judge_stamps(const struct meter_evidence *evidence, struct suspicions *suspicions,
                  struct verdict *verdict);
void judge_heat(const struct meter_evidence *evidence, struct suspicions *suspicions,
                struct verdict *verdict);
void judge_sums(const struct meter_evidence *evidence, struct suspicions *suspicions,
                struct verdict *verdict);
void judge_totals(const struct meter_evidence *evidence, struct suspicions *suspicions,
                  struct verdict *verdict);

/* Adds a sentence, and raises the verdict to `status`. The first failure replaces what was said before, and
 * after it only failures are added. */
void verdict_add(struct verdict *verdict, enum verdict_status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* To the minute, on the meter's clock. It lasts to the end of the statement. */
struct moment_text {
    char text[TIME_TEXT_SIZE];
};
struct moment_text moment_text(const struct meter_evidence *evidence, int64_t utc);
