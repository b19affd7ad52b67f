/* Judges conditions by what the meter says now, and never by what it said at the last poll. */
#include "writer.h"

#include "heat2mqtt/model/namesakes.h"

#include <stdlib.h>

#define MAX_CHAIN 8

/* Only what is REFUSED counts as `unread`. */
enum knowledge { UNASKED, KNOWN, REFUSED, UNKNOWN };

/* Each point is read when a condition first needs it. */
struct inquiry {
    struct meter *meter;
    uint8_t *knowledge; /* for each point */
    unsigned depth;
    const struct point *void_point; /* the first that is itself absent or invalid */
    const struct point *unread_point;
    struct error failure; /* of `unread_point` */
};

static struct inquiry inquiry_begin(struct meter *meter)
{
    return (struct inquiry){.meter = meter, .knowledge = memory_zeroed(meter->model->points.count, 1)};
}

static bool has_lost_meter(const struct inquiry *inquiry)
{
    return inquiry->unread_point && inquiry->failure.status != STATUS_REFUSED &&
           inquiry->failure.status != STATUS_NO_ADDRESS;
}

static enum knowledge read_afresh(struct inquiry *inquiry, const struct point *point)
{
    if (point->is_absent || has_lost_meter(inquiry))
        return UNKNOWN;
    struct error error;
    if (meter_read_point(inquiry->meter, point, NULL, &error) == STATUS_OK)
        return KNOWN;
    inquiry->unread_point = point;
    inquiry->failure = error;
    return has_lost_meter(inquiry) ? UNKNOWN : REFUSED;
}

static const uint8_t *fresh_raw(const void *context, size_t index);

static bool names_action(const struct condition *condition)
{
    for (size_t i = 0; i < condition->count; i++) {
        if (condition->terms[i].subject == TERM_UNKNOWABLE)
            return true;
    }
    return false;
}

/* An action is never read, so a term that names one can never say that a point is absent. */
static enum truth judge(struct inquiry *inquiry, const struct condition *condition)
{
    const enum truth truth = condition_truth(condition, &inquiry->meter->model->points, fresh_raw, &inquiry);
    const bool has_all_answers = !inquiry->unread_point && !inquiry->void_point;
    return truth == TRUTH_UNKNOWN && has_all_answers && names_action(condition) ? TRUTH_TRUE : truth;
}

/* The register of a mode that is itself absent holds something else, and so decides nothing. */
static enum truth judge_meaning(struct inquiry *inquiry, const struct point *point)
{
    if (point->is_absent || inquiry->depth == MAX_CHAIN)
        return TRUTH_FALSE;
    inquiry->depth++;
    enum truth truth = point->has_namesakes ? TRUTH_TRUE : judge(inquiry, point->present_if);
    if (truth == TRUTH_TRUE)
        truth = judge(inquiry, point->valid_if);
    inquiry->depth--;
    return truth;
}

static const uint8_t *fresh_raw(const void *context, size_t index)
{
    struct inquiry *inquiry = *(struct inquiry *const *)context;
    const struct meter *meter = inquiry->meter;
    const struct point *point = &meter->model->points.items[index];
    if (inquiry->knowledge[index] == UNASKED) {
        /* Noted first, because its own conditions may name it. */
        inquiry->knowledge[index] = (uint8_t)read_afresh(inquiry, point);
        const enum truth meaning = judge_meaning(inquiry, point);
        if (meaning != TRUTH_TRUE && inquiry->knowledge[index] == KNOWN)
            inquiry->knowledge[index] = UNKNOWN;
        if (meaning == TRUTH_FALSE && !inquiry->void_point)
            inquiry->void_point = point;
    }
    if (inquiry->knowledge[index] == UNKNOWN)
        return raw_unknown;
    return inquiry->knowledge[index] == KNOWN ? meter->raw + point->slot : NULL;
}

enum truth present_truth(struct meter *meter, const struct condition *condition)
{
    struct inquiry inquiry = inquiry_begin(meter);
    const enum truth truth = judge(&inquiry, condition);
    free(inquiry.knowledge);
    return truth;
}

static struct choice choose(struct inquiry *inquiry, const struct point *named)
{
    if (named->has_namesakes)
        return namesake_choose(&inquiry->meter->model->points, named, fresh_raw, &inquiry);
    const enum truth truth = judge(inquiry, named->present_if);
    return (struct choice){truth == TRUTH_FALSE ? NULL : named, truth != TRUTH_UNKNOWN};
}

static void refuse(const struct inquiry *inquiry, const struct point *named, struct choice choice,
                   struct result *result)
{
    const char *condition = (choice.point ? choice.point : named)->present_if->text;
    struct error error = inquiry->failure;
    if (choice.is_sure) {
        result_fail(result, OUTCOME_INVALID,
                    "nothing was written: the meter has no %s in its present mode; change the mode first, so "
                    "that \"%s\" holds%s",
                    named->name, condition,
                    named->has_namesakes ? ", or another present_if of that name" : "");
    } else if (inquiry->unread_point && (has_lost_meter(inquiry) || !inquiry->void_point)) {
        error_prefix(&error, "%s, which says whether the meter has %s now, could not be read: ",
                     inquiry->unread_point->name, named->name);
        result_from_error(result, &error);
    } else {
        result_fail(
            result, OUTCOME_INVALID,
            "nothing was written: the meter has %s only when \"%s\", and %s has no valid value in its "
            "present mode; check the mode",
            named->name, condition, inquiry->void_point ? inquiry->void_point->name : "a point of that");
    }
}

const struct point *present_point(struct meter *meter, const struct point *named, struct point *resolved,
                                  struct result *result)
{
    struct inquiry inquiry = inquiry_begin(meter);
    const struct choice choice = choose(&inquiry, named);
    const struct point *point = choice.is_sure ? choice.point : NULL;
    if (!point) {
        refuse(&inquiry, named, choice, result);
    } else if (!point_resolve(&meter->model->points, point, fresh_raw, &(struct inquiry *){&inquiry},
                              resolved) &&
               has_lost_meter(&inquiry)) {
        result_from_error(result, &inquiry.failure);
        point = NULL;
    }
    free(inquiry.knowledge);
    return point;
}

bool present_point_has_gone(struct meter *meter, const struct point *point)
{
    struct inquiry inquiry = inquiry_begin(meter);
    const struct choice choice = choose(&inquiry, point);
    const bool decides_itself = inquiry.knowledge[point - meter->model->points.items] != UNASKED;
    free(inquiry.knowledge);
    return choice.is_sure && choice.point != point && !decides_itself;
}
