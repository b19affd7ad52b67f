/* The steps between a file's bytes and the text that libconfig is given. */
#pragma once

#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/error.h"

#include <stdbool.h>
#include <stdint.h>

/* Gives UTF-8 with LF line ends and no NUL. */
bool cfgfile_decode(const char *name, const uint8_t *bytes, size_t size, struct buffer *out,
                    struct error *error);

/* Rewrites decoded text, line for line, into the part of the syntax that libconfig 1.5 reads correctly.
 * Left to itself it wraps large integers, follows @include, and knows one message: "syntax error". */
bool cfgfile_tidy(const char *name, const char *text, struct buffer *out, struct error *error);

struct cfg_literal {
    size_t length; /* of its text */
    bool whole;
    int64_t integer;
    double real;
};

/* Reads the number at `text`. Returns NULL, or what is wrong without quoting it: it may be a password. */
const char *cfgfile_literal(const char *text, bool decimal_comma, struct cfg_literal *literal);

/* The same for a sheet's cell, all of which must be the number. */
const char *cfgfile_cell_number(const char *text, struct cfg_literal *literal);
/* False when the cell says neither yes nor no. */
bool cfgfile_cell_flag(const char *text, bool *value);
