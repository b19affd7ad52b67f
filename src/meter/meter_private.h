/* What the parts of a meter share. */
#pragma once

#include "heat2mqtt/meter/meter.h"

/* meter.c */
/* Plans one kind of sweep afresh. No sweep of that kind may be under way. */
void meter_plan(struct meter *meter, enum sweep_kind kind);
/* Takes `adapted` over; NULL goes back to the base model. */
void meter_use_model(struct meter *meter, struct model *adapted, bool keep_values);
/* Tells the driver that the plans have changed. */
void meter_note_plans(struct meter *meter);
/* Drops all that was read from the unit that answered so far. */
void meter_forget_unit(struct meter *meter);

/* take.c */
/* `bytes` starts at `address` of the point's table. */
const uint8_t *meter_find_value(const struct meter *meter, size_t index, uint32_t address,
                                const uint8_t *bytes);
void meter_keep_value(struct meter *meter, size_t index, const uint8_t *value);

/* choices.c */
/* Before `value` takes the place of a watched point's bytes. */
void choices_note_value(struct meter *meter, size_t index, const uint8_t *value);

/* sweeps/sweep.c */
/* How hard to try. A meter that is dead, or a request that it ignores, holds the line for a time-out at each
 * attempt. */
enum persistence {
    WITH_RETRIES,
    ONCE, /* but again in a modem's next call, if this one ends */
    ONCE_IN_ONE_CALL,
};

enum status request_make(struct meter *meter, const struct request *request, enum persistence persistence,
                         uint8_t *bytes, struct error *error);
/* Makes the request at sweep->next. */
enum status sweep_read_request(struct meter *meter, struct sweep *sweep, struct error *error);

/* sweeps/refusals.c */
bool status_is_refusal(enum status status);
/* As against a driver that holds a request back. */
bool meter_says_busy(const struct meter *meter, enum status status);
bool meter_pause_for_busy(struct meter *meter);
bool request_points_are(const struct meter *meter, const struct plan *plan, const struct request *request,
                        enum point_state state);
/* An odd request may end a modem's call or outlast it, and so keep all else from being read. */
bool request_costs_a_call(const struct meter *meter, const struct request *request);
/* Asks again, then for each half, and in the end goes on without the value. */
void refusal_take(struct meter *meter, struct sweep *sweep, const struct error *error);
/* Whether to believe a meter that says it is busy; counts that reply. */
bool refusal_is_put_off(struct meter *meter, const struct sweep *sweep, const struct request *request);
/* After a time-out: whether a converter has said "no answer" for a device that does give the first value
 * alone. */
bool refusal_is_behind_converter(struct meter *meter, const struct sweep *sweep);
/* Before a request to a meter that has fallen silent. Asks for something else at every other step, lest the
 * meter be thought dead for one request that it ignores. */
enum status refusal_vary_probe(struct meter *meter, const struct request *request, struct error *error);
/* After a request that got no fitting reply, as `error` says. STATUS_OK when the meter answers another: the
 * request is then made again, and in the end the sweep goes on without its values. `hang_ups` is how many of
 * a modem's calls ended at it. */
enum status refusal_take_silence(struct meter *meter, struct sweep *sweep, uint32_t hang_ups,
                                 struct error *error);
/* Whether a request that has failed is to be passed over this time; counts that. */
bool refusal_rests(const struct meter *meter, struct sweep *sweep, struct request *request);
/* Ends a sweep that has read nothing. `error` holds the last refusal, if this step met one. */
enum status refusal_of_all(struct meter *meter, const struct sweep *sweep, struct error *error);

/* sweeps/probes.c */
/* A cross-check tells a dead meter from one that ignores `suspect`: it is another planned request, which
 * shares no address with that one. `suspect` may be NULL. */
bool probe_can_cross_check(const struct meter *meter, const struct request *suspect);
/* STATUS_OK when it gets an answer. The requests that can serve take turns; the likeliest has turn 0. */
enum status probe_cross_check(struct meter *meter, const struct request *suspect, size_t turn,
                              enum persistence persistence, struct error *error);
/* A longer planned request that has all addresses of `inner` and is answered; or NULL. */
const struct request *probe_find_cover(const struct meter *meter, const struct request *inner);
/* Whether a meter answers that has given no reading. */
enum status probe_anything(struct meter *meter, struct error *error);

/* named_values.c */
/* Has the driver hand its values over, and makes the model fit them. */
enum status named_values_read(struct meter *meter, struct error *error);
/* Both take NULL. */
void named_values_add_points(const struct named_values *values, struct model *model);
void named_values_free(struct named_values *values);

/* shared_models.c, from any thread */
/* Takes over a changed copy of `source`, and returns it or an equal one, which nobody may change. */
struct model *shared_model_take(const struct model *source, struct model *copy);
/* Also frees a model that was never shared. */
void shared_model_release(struct model *model);

/* parts.c */
/* NULL when no value of the model has parts or namesakes. */
struct holding *holdings_new(const struct model *model);
/* Before `value` takes the place of the point's bytes, wherever it comes from. */
void parts_note_value(struct meter *meter, size_t index, const uint8_t *value);
/* After that, when it came in this sweep's latest reply. */
void parts_note_reply(struct meter *meter, const struct sweep *sweep, size_t index);
/* Whether the three below may be called. */
bool parts_are_checked(const struct meter *meter, enum sweep_kind kind);
/* Finds the values whose parts may not belong together. All their parts are then doubted. */
void parts_judge(struct meter *meter, enum sweep_kind kind);
bool parts_are_doubted(const struct meter *meter, enum sweep_kind kind, size_t index);
/* True when it has made a value null. */
bool parts_drop_torn(struct meter *meter, enum sweep_kind kind);

/* possible.c */
bool value_is_possible(const struct point *point, const uint8_t *raw);
