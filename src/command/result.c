/* A command's outcome and its texts. */
#include "heat2mqtt/command/result.h"

#include "heat2mqtt/util/json.h"

#include <stdarg.h>
#include <stdio.h>

const char *outcome_name(enum outcome outcome)
{
    static const char *const names[OUTCOMES] = {
        [OUTCOME_OK] = "ok",         [OUTCOME_INVALID] = "invalid", [OUTCOME_DENIED] = "denied",
        [OUTCOME_LOCKED] = "locked", [OUTCOME_EXPIRED] = "expired", [OUTCOME_UNREACHABLE] = "unreachable",
        [OUTCOME_FAILED] = "failed", [OUTCOME_UNKNOWN] = "unknown",
    };
    return names[outcome];
}

bool result_fail(struct result *result, enum outcome outcome, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(result->remark, sizeof result->remark, format, arguments);
    va_end(arguments);
    result->outcome = outcome;
    return false;
}

void result_warn(struct result *result, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(result->remark, sizeof result->remark, format, arguments);
    va_end(arguments);
}

bool result_from_error(struct result *result, const struct error *error)
{
    switch (error->status) {
    case STATUS_INVALID:
        return result_fail(result, OUTCOME_INVALID, "%s", error->text);
    case STATUS_LOCKED:
        return result_fail(result, OUTCOME_LOCKED, "%s", error->text);
    case STATUS_NO_ADDRESS:
    case STATUS_REFUSED:
    case STATUS_FULL:
    case STATUS_FAILED:
        return result_fail(result, OUTCOME_FAILED, "nothing was written: %s", error->text);
    case STATUS_CANCELLED:
        return result_fail(result, OUTCOME_UNREACHABLE,
                           "nothing was written: the gateway is stopping or restarting this bus; send the "
                           "command again under a new id");
    default:
        return result_fail(result, OUTCOME_UNREACHABLE, "nothing was written: %s", error->text);
    }
}

void result_of_reread(struct result *result, const struct reread_counts *counts, const struct error *failure,
                      const char *cure)
{
    struct error warning;
    json_integer(&result->extra, "held", counts->held);
    json_integer(&result->extra, "late", counts->late);
    json_integer(&result->extra, "revised", counts->revised);
    json_integer(&result->extra, "restored", counts->restored);
    if (failure)
        result_fail(result,
                    failure->status == STATUS_TIMEOUT || failure->status == STATUS_CANCELLED
                        ? OUTCOME_UNREACHABLE
                        : OUTCOME_FAILED,
                    "the archive was not read to its end, so %s: %s", cure, failure->text);
    else if (reread_left_doubt(counts, &warning))
        result_warn(result, "%s", warning.text);
}

void result_json_members(struct buffer *out, const struct result *result, const char *status)
{
    json_string(out, "status", status);
    if (result->point[0])
        json_string(out, "point", result->point);
    if (result->previous.size > 0)
        json_raw(out, "previous", result->previous.data);
    if (result->value.size > 0)
        json_raw(out, "value", result->value.data);
    if (result->extra.size > 0)
        json_raw(out, NULL, result->extra.data);
    if (result->remark[0])
        json_string(out, result->outcome == OUTCOME_OK ? "warning" : "error", result->remark);
}

void result_json(struct buffer *out, const struct result *result, const char *id, const char *command)
{
    json_open(out, NULL);
    json_raw(out, "id", id ? id : "null");
    json_string(out, "command", command);
    result_json_members(out, result, outcome_name(result->outcome));
    json_close(out);
}

static const char *text_or_null(const struct buffer *buffer)
{
    return buffer->size > 0 ? buffer->data : NULL;
}

void result_audit(const struct result *result, struct audit_row *row)
{
    row->point = result->point[0] ? result->point : NULL;
    row->old_value = text_or_null(&result->previous);
    row->new_value = text_or_null(result->wanted.size > 0 ? &result->wanted : &result->value);
    row->status = outcome_name(result->outcome);
    row->detail = result->remark[0] ? result->remark : NULL;
    row->wrote = result->wrote;
}

void result_free(struct result *result)
{
    buffer_free(&result->previous);
    buffer_free(&result->wanted);
    buffer_free(&result->value);
    buffer_free(&result->extra);
}

struct audit_row result_audit_unfinished(struct audit_row row)
{
    row.status = outcome_name(OUTCOME_UNKNOWN);
    row.detail =
        row.wrote ? "still under way, or cut off before it had a result; the write may have reached the meter"
                  : "still under way, or cut off before it had a result";
    return row;
}

struct audit_row result_audit_pending(struct audit_row row)
{
    row.wrote = true;
    return result_audit_unfinished(row);
}

struct audit_row result_audit_waiting(struct audit_row row)
{
    row.status = AUDIT_WAITING;
    row.detail = "for the modem's next call";
    return row;
}
