/* Checks passwords on a thread of its own, and limits the rate of guesses. */
#pragma once

#include "heat2mqtt/config/site.h"

enum password_verdict { PASSWORD_RIGHT, PASSWORD_WRONG, PASSWORD_NOT_CHECKED };

/* Someone says who they are. The texts must last until the verdict. */
struct password_claim {
    const char *name, *password;
    void *subject; /* what waits for the verdict: a command, or a request for a page */
    size_t memory; /* roughly the bytes that the subject holds meanwhile */
};

/* Called once for each claim, with the gate locked, on either thread, so it must not block. Claims with the
 * same credentials keep their order. `user` is the one whose hash was checked. */
typedef void (*password_handler)(void *context, void *subject, enum password_verdict verdict,
                                 const struct user_config *user);

struct password_gate;

struct password_gate *password_gate_new(password_handler handler, void *context);
/* Never hashes or blocks. */
void password_gate_check(struct password_gate *gate, struct site *site, const struct password_claim *claim);
/* All that waits, and all that comes later, is not checked. */
void password_gate_stop(struct password_gate *gate);
void password_gate_free(struct password_gate *gate);
