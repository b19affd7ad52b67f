/* The audit row of a console command. */
#include "run.h"

#include "heat2mqtt/store/command_log.h"

const char *deed_command(const struct run *run)
{
    const enum console_verb verb = run->request->verb;
    return verb == CONSOLE_SET ? "set" : verb == CONSOLE_SYNC_TIME ? "sync_time" : "reread";
}

struct audit_row deed_row(const struct run *run, const struct deed *deed)
{
    struct audit_row row = {.utc = deed->utc,
                            .source = "console",
                            .user = run->request->user,
                            .device = run->config->id,
                            .command = deed_command(run)};
    result_audit(&deed->result, &row);
    row.written_utc = run->mode == RUN_IN_BATCH ? deed->result.write_utc : 0;
    return row;
}

static bool save(struct run *run, const struct audit_row *row, int64_t *row_id, struct error *error)
{
    /* Only a write is worth a wait for the disk, and a group may bring thousands of other rows at once. */
    if (run->services)
        return command_log_save(run->services->store,
                                &(struct command_note){.audit = *row, .durable = row->wrote}, row_id,
                                error) == STATUS_OK;
    if (!run->audit)
        run->audit = audit_open(run->site->state_dir, true, error);
    return run->audit && audit_save(run->audit, row, row_id, error) == STATUS_OK;
}

bool deed_note(struct run *run, struct deed *deed, const struct audit_row *row, struct error *error)
{
    if (!run->site || deed->row_id < 0 || save(run, row, &deed->row_id, error))
        return true;
    if (run->mode == RUN_ALONE)
        deed->row_id = -1;
    return false;
}

void deed_record(struct run *run, struct deed *deed)
{
    const struct audit_row row = deed_row(run, deed);
    struct error error;
    if (!deed_note(run, deed, &row, &error))
        run_note(run, "warning: this is missing from the audit trail: %s", error.text);
    if (run->services)
        commands_count(run->services->commands, &row, &deed->result);
}
