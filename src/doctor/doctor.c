/* Runs the five checks, and collects their words. */
#include "evidence.h"

#include <stdarg.h>
#include <stdio.h>

const char *const doctor_check_names[DOCTOR_CHECKS] = {"clock", "stamps", "heat", "sums", "totals"};
const char *const verdict_status_names[] = {"unjudged", "ok", "failed"};

void verdict_add(struct verdict *verdict, enum verdict_status status, const char *format, ...)
{
    char text[4 * ERROR_TEXT_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (verdict->status == VERDICT_FAILED && status != VERDICT_FAILED)
        return;
    if (verdict->status != VERDICT_FAILED && status == VERDICT_FAILED)
        buffer_clear(&verdict->message);
    buffer_format(&verdict->message, "%s%s", verdict->message.size > 0 ? " " : "", text);
    verdict->status = status > verdict->status ? status : verdict->status;
}

struct moment_text moment_text(const struct meter_evidence *evidence, int64_t utc)
{
    const struct date date = date_from_wall(zone_to_wall(evidence->meter->options->zone, utc));
    struct moment_text moment;
    snprintf(moment.text, sizeof moment.text, "%04d-%02d-%02d %02d:%02d", date.year, date.month, date.day,
             date.hour, date.minute);
    return moment;
}

void doctor_judge(const struct meter_evidence *evidence, struct verdict verdicts[DOCTOR_CHECKS])
{
    struct suspicions suspicions = {0};
    for (size_t i = 0; i < DOCTOR_CHECKS; i++)
        verdicts[i] = (struct verdict){0};
    judge_clock(evidence, &verdicts[DOCTOR_CLOCK]);
    judge_stamps(evidence, &suspicions, &verdicts[DOCTOR_STAMPS]);
    judge_heat(evidence, &suspicions, &verdicts[DOCTOR_HEAT]);
    judge_sums(evidence, &suspicions, &verdicts[DOCTOR_SUMS]);
    judge_totals(evidence, &suspicions, &verdicts[DOCTOR_TOTALS]);
    for (size_t i = 0; i < DOCTOR_CHECKS && evidence->is_cut_short; i++) {
        if (verdicts[i].status == VERDICT_UNJUDGED)
            verdict_add(
                &verdicts[i], VERDICT_UNJUDGED,
                "Not all was read within %d exchanges; lost replies and a modem's short calls use them up.",
                DOCTOR_MOST_EXCHANGES);
    }
}
