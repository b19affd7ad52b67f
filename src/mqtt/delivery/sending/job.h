/* The end of an item in flight. */
#pragma once

#include "sender.h"

void job_note(struct sender *sender, const struct message *message, enum delivery_outcome outcome,
              const char *reason);
/* With its last message, the job is finished and freed. It is not `judged` unless the broker has had a say.
 */
void job_release(struct sender *sender, struct delivery_job *job, bool judged);
/* Does both, and frees the message. */
void job_settle(struct sender *sender, struct message *message, enum delivery_outcome outcome,
                const char *reason);
