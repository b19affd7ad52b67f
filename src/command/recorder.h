/* Where every command ends: its result, its audit row and its line in the log. Safe from any thread. */
#pragma once

#include "task.h"

struct ledger;

/* Publishes the results that a crash left owing. */
struct ledger *ledger_new(struct site *site, struct store *store, struct publisher *publisher);
void ledger_free(struct ledger *ledger);

/* The configuration in effect; release it after use. */
struct site *ledger_site(struct ledger *ledger);
void ledger_set_site(struct ledger *ledger, struct site *site);

/* Notes a command under way, so that a crash leaves it `unknown`. Before a write the note is durable. */
enum status ledger_note(struct ledger *ledger, struct task *task, bool before_write, struct error *error);
/* Records task->result, remembers the id and answers. */
void ledger_finish(struct ledger *ledger, struct task *task);
/* The same for an authenticated command that is refused; a flood of them is only counted. */
void ledger_reject(struct ledger *ledger, struct task *task);

/* These two never block: their audit rows wait for ledger_flush, and a flood is only counted. They return
 * true when ledger_flush has something new to do. */
bool ledger_refuse(struct ledger *ledger, struct task *task);
bool ledger_repeat(struct ledger *ledger, struct task *task, const char *first_result);
/* Writes the waiting rows; returns when it wants to be called again. */
int64_t ledger_flush(struct ledger *ledger, bool last_time);

void ledger_diagnostics(struct ledger *ledger, struct buffer *out);
/* The log's line for an audit row. */
void ledger_log(const struct audit_row *row);
