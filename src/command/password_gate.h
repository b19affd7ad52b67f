/* Checks passwords on a thread of its own, and limits the rate of guesses. */
#pragma once

#include "task.h"

enum password_verdict { PASSWORD_RIGHT, PASSWORD_WRONG, PASSWORD_NOT_CHECKED };

/* Takes the task over. Called with the gate locked, on either thread, so it must not block. Commands with
 * the same credentials keep their order. `user` is the one whose hash was checked. */
typedef void (*password_handler)(void *context, struct task *task, enum password_verdict verdict,
                                 const struct user_config *user);

struct password_gate;

struct password_gate *password_gate_new(password_handler handler, void *context);
/* Never hashes or blocks. The request has a user and a password. */
void password_gate_check(struct password_gate *gate, struct site *site, struct task *task);
/* All that waits, and all that comes later, is not checked. */
void password_gate_stop(struct password_gate *gate);
void password_gate_free(struct password_gate *gate);
