/* Prints a row for each device of a batch, and then the counts. */
#include "members.h"

#include "heat2mqtt/util/json.h"

static bool is_unread_preview(const struct batch_member *member)
{
    return member->run.mode == RUN_AS_PREVIEW && member->deed.result.outcome == OUTCOME_UNREACHABLE;
}

static size_t row_of(const struct deed *deed)
{
    return deed->result.outcome == OUTCOME_OK && deed->needed != LEVEL_NONE ? ROW_PLANNED
                                                                            : deed->result.outcome;
}

static const char *row_name(size_t row)
{
    return row == ROW_PLANNED ? "planned" : outcome_name((enum outcome)row);
}

/* What --confirm would consent to, beyond an everyday write; or NULL. */
static const char *danger_of(const struct batch_member *member)
{
    const enum level needed = member->deed.needed;
    if (member->request.verb != CONSOLE_SYNC_TIME)
        return needed == LEVEL_CONSOLE ? "this can lose data or cut the link to the meter" : NULL;
    if (is_unread_preview(member))
        return "the step is not known, and --confirm allows even one back past the newest record, which may "
               "erase it";
    if (needed == LEVEL_CONSOLE)
        return "the step goes back past the newest record, which may erase it";
    return needed == LEVEL_SERVICE ? "the step is more than 5 minutes" : NULL;
}

static void write_json(const struct batch_member *member, struct buffer *out)
{
    const struct result *result = &member->deed.result;
    json_open(out, NULL);
    json_string(out, "device", member->run.config->id);
    json_string(out, "command", deed_command(&member->run));
    result_json_members(out, result, row_name(row_of(&member->deed)));
    if (member->run.mode == RUN_AS_PREVIEW && result->value.size == 0 && result->wanted.size > 0)
        json_raw(out, "value", result->wanted.data);
    if (danger_of(member))
        json_string(out, "danger", danger_of(member));
    json_close(out);
}

static void describe_plan(const struct batch_member *member, struct buffer *out)
{
    const struct result *result = &member->deed.result;
    buffer_format(out, "would set %s",
                  member->request.verb == CONSOLE_SET ? member->request.name : "the clock");
    if (result->previous.size > 0)
        buffer_format(out, " from %s%s", result->previous.data,
                      is_unread_preview(member) ? " (as last read)" : "");
    if (result->wanted.size > 0)
        buffer_format(out, " to %s", result->wanted.data);
    if (is_unread_preview(member))
        buffer_text(out, " if the meter answers");
    if (danger_of(member))
        buffer_format(out, "; DANGER: %s", danger_of(member));
}

static void write_text(const struct batch_member *member, struct buffer *out)
{
    const struct deed *deed = &member->deed;
    const bool is_ok = deed->result.outcome == OUTCOME_OK;
    buffer_format(out, "%s: %s: ", member->run.config->id, row_name(row_of(deed)));
    const size_t bare_size = out->size;
    if (row_of(deed) == ROW_PLANNED || is_unread_preview(member))
        describe_plan(member, out);
    else if (member->request.verb == CONSOLE_REREAD && (is_ok || deed->counts.held > 0))
        deed_describe_reread(deed, out);
    else if (is_ok)
        deed_describe_write(deed, out);
    if (deed->result.remark[0])
        buffer_format(out, "%s%s%s", out->size > bare_size ? "; " : "", is_ok ? "warning: " : "",
                      deed->result.remark);
    /* A remark may quote a meter. */
    for (size_t i = 0; i < out->size; i++) {
        if ((uint8_t)out->data[i] < ' ')
            out->data[i] = '?';
    }
}

bool member_report(struct batch_member *member)
{
    struct batch *batch = member->batch;
    struct buffer row = {0};
    if (member->run.mode != RUN_AS_PREVIEW)
        deed_record(&member->run, &member->deed);
    (member->request.json ? write_json : write_text)(member, &row);
    buffer_char(&row, '\n');
    pthread_mutex_lock(&batch->mutex);
    batch->terminal.take(batch->terminal.context, CONSOLE_OUTPUT, row.data);
    batch->rows[row_of(&member->deed)]++;
    batch->dangerous += danger_of(member) != NULL;
    const bool is_last = ++batch->reported == batch->count;
    pthread_mutex_unlock(&batch->mutex);
    buffer_free(&row);
    return is_last;
}

static void print_counts(const struct batch *batch, const struct run *run)
{
    struct buffer text = {0};
    const char *separator = ": ";
    buffer_format(&text, "%zu device%s", batch->count, batch->count == 1 ? "" : "s");
    for (size_t row = 0; row < COUNT_OF(batch->rows); row++) {
        if (batch->rows[row] == 0)
            continue;
        buffer_format(&text, "%s%zu %s", separator, batch->rows[row], row_name(row));
        separator = ", ";
    }
    /* With --json, every line of the output is a device's. */
    if (run->request->json)
        run_note(run, "%s", text.data);
    else
        run_print(run, "%s\n", text.data);
    buffer_free(&text);
}

enum exit_status batch_conclude(struct batch *batch)
{
    const struct run *run = &batch->members[0].run;
    if (!batch->request.device)
        print_counts(batch, run);
    if (run->mode == RUN_AS_PREVIEW) {
        run_note(run, "nothing was written; to write, run the command again with --confirm");
        if (batch->dangerous > 0)
            run_note(run, "--confirm also consents to the danger that is named in %zu of the rows",
                     batch->dangerous);
        return EXIT_FAILED;
    }
    if (batch->request.device && batch->rows[OUTCOME_INVALID] > 0)
        return EXIT_USAGE;
    return batch->rows[OUTCOME_OK] == batch->count ? EXIT_DONE : EXIT_FAILED;
}
