/* What holds for a meter whether a file or the command line describes it. Errors are STATUS_INVALID. */
#pragma once

#include "heat2mqtt/config/site.h"

#define MIN_BAUD 50
#define MAX_BAUD 4000000
#define MAX_TIMEOUT_MS 120000

/* NULL-terminated, in the order of their enumerations. */
extern const char *const device_parities[];
extern const char *const device_framings[];
extern const char *const device_orders[];

struct device_config device_defaults(const struct model *model, const struct zone *zone);
/* A meter that marks its address byte keeps doing so on a bus that has no parity. */
void device_set_parity(struct meter_options *meter, enum parity parity);
bool device_marks_address(const struct model *model);

/* Reads an address of a form that has its own `parse`. */
enum status device_parse_address(const struct model *model, const struct address_form *form, const char *text,
                                 struct address *address, struct error *error);
/* Of a plain number. */
enum status device_check_address(const struct model *model, const struct address_form *form,
                                 enum line_kind kind, int64_t number, struct error *error);
enum status device_check_line(const struct model *model, enum line_kind kind, bool adds_ninth_bit,
                              struct error *error);
/* Of the framing and the data bits. `model` is NULL for any. */
enum status device_check_framing(const struct model *model, const struct line_settings *line,
                                 enum line_kind kind, struct error *error);
enum status device_check_password(const struct model *model, const char *password, struct error *error);
