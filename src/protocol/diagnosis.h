/* What the bytes heard in one attempt say about the line and its devices. */
#pragma once

#include "finder.h"

#include "heat2mqtt/protocol/attempt.h"

/* What one attempt heard. */
struct hearing {
    const uint8_t *bytes;
    size_t size;
    struct finding finding;
};

/* Updates the line's counters and what it knows of its devices; drops a connection that seems dead. */
void diagnosis_note_hearing(struct peer *peer, const struct hearing *hearing, bool expected_reply);
/* Says why no reply was found. */
enum status diagnosis_explain(const struct peer *peer, const struct exchange *exchange,
                              const struct hearing *hearing, uint32_t timeout_ms, struct error *error);
