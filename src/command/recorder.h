/* Where every command ends: its result, its audit row and its line in the log. Safe from any thread. */
#pragma once

#include "task.h"

struct recorder;

/* Publishes the results that a crash left owing. */
struct recorder *recorder_new(struct site *site, struct store *store, struct publisher *publisher);
void recorder_free(struct recorder *recorder);

/* The configuration in effect; release it after use. */
struct site *recorder_site(struct recorder *recorder);
void recorder_set_site(struct recorder *recorder, struct site *site);

/* Notes a command under way, so that a crash leaves it `unknown`. Before a write the note is durable. */
enum status recorder_note(struct recorder *recorder, struct task *task, bool before_write,
                          struct error *error);
/* Notes a command that waits for a call, so that even a power cut leaves it a result. */
enum status recorder_note_waiting(struct recorder *recorder, struct task *task, struct error *error);
/* Records task->result, remembers the id and answers. */
void recorder_finish(struct recorder *recorder, struct task *task);
/* The same for an authenticated command that is refused; a flood of them is only counted. */
void recorder_reject(struct recorder *recorder, struct task *task);

/* These two never block: their audit rows wait for recorder_flush, and a flood is only counted. They return
 * true when recorder_flush has something new to do. */
bool recorder_refuse(struct recorder *recorder, struct task *task);
bool recorder_repeat(struct recorder *recorder, struct task *task, const char *first_result);
/* Writes the waiting rows; returns when it wants to be called again. */
int64_t recorder_flush(struct recorder *recorder, bool last_time);

/* For the diagnostics; the calls above do it themselves. */
void recorder_count(struct recorder *recorder, const struct result *result);
void recorder_diagnostics(struct recorder *recorder, struct buffer *out);
/* The log's line for an audit row. */
void recorder_log(const struct audit_row *row);
