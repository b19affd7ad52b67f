/* Reads libconfig files as people save them, and their values with errors that name file, line and key. */
#pragma once

#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/error.h"
#include "heat2mqtt/util/memory.h"

#include <libconfig.h>
#include <stdbool.h>
#include <stdint.h>

#define CFGFILE_MAX_SECRET 8192

struct cfgfile {
    config_t tree;
    char *path;
    uint64_t hash; /* of the decoded text */
};

/* The hook of each setting that stands for a part of a sheet's row. Such settings live only while their row
 * is loaded, so their strings are kept elsewhere. */
struct cfg_origin {
    const char *path;
    unsigned row;
    const char *key;                /* dotted, such as modem.id; "" for a whole bus or device */
    const config_setting_t *shared; /* the default that it is a copy of; NULL for a cell */
    struct arena *keeper;           /* of a cell's text */
};

/* NULL for a setting of a libconfig file. */
const struct cfg_origin *cfg_origin_of(const config_setting_t *setting);

/* Both return NULL with an error (STATUS_INVALID). `name` stands for the path in messages. */
struct cfgfile *cfgfile_read(const char *path, struct error *error);
struct cfgfile *cfgfile_parse(const char *name, const char *bytes, size_t size, struct error *error);
void cfgfile_free(struct cfgfile *file);
/* The one line of a password file, without its line end; NULL with an error. */
const char *cfgfile_read_secret(const char *path, struct arena *arena, struct error *error);

/* Stops soon after `limit`, so that a device such as /dev/zero ends too. */
bool cfgfile_read_bytes(const char *path, size_t limit, struct buffer *bytes, struct error *error);
/* Turns UTF-16 into UTF-8 and all line ends into LF, and refuses a NUL. Other bytes stay as they are. */
bool cfgfile_unify(const char *name, const uint8_t *bytes, size_t size, struct buffer *out,
                   struct error *error);
void cfgfile_append_utf8(struct buffer *out, uint32_t code);
/* A number as a spreadsheet shows it, such as "3 600,50", without its separators of thousands. */
void cfg_ungroup_digits(const char *text, struct buffer *out);

/* Sets "FILE:LINE: key: message" and returns false. An upgrade must not stop a gateway, so a check that is
 * added for a released key takes cfg_warn, or runs under cfg_check_leniently. */
bool cfg_fail(const config_setting_t *setting, struct error *error, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* Logs the same as a warning. */
void cfg_warn(const config_setting_t *setting, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* What this thread's last cfg_fail was about. For a sheet's setting the error holds only the message, and
 * whoever reads the sheet names the cell. */
struct cfg_blame {
    const config_setting_t *setting;
    const char *missing; /* the key that it lacks, or NULL */
};

/* Gives it once; after that `setting` is NULL. */
struct cfg_blame cfg_take_blame(void);

typedef bool (*cfg_check)(void *context, struct error *error);
/* Runs `check` until it passes. Whatever it blames with cfg_fail in `part`, which may be NULL, is taken out
 * of the file with a warning; any other failure stands. No other thread may be reading the file. */
bool cfg_check_leniently(const config_setting_t *part, cfg_check check, void *context, struct error *error);

/* Fails unless `group` is a group whose keys are all in `known` (NULL-terminated); suggests the nearest. */
bool cfg_check_keys(const config_setting_t *group, const char *const *known, struct error *error);
/* Fails when `key` is missing; `example` is a value to show. */
bool cfg_require(const config_setting_t *group, const char *key, const char *example, struct error *error);

/* Each reads `key` of `group`, and leaves *value alone when the key is absent. Strings live as long as
 * the file. 10 and 10.0 are the same number. */
bool cfg_string(const config_setting_t *group, const char *key, const char **value, struct error *error);
bool cfg_bool(const config_setting_t *group, const char *key, bool *value, struct error *error);
bool cfg_integer(const config_setting_t *group, const char *key, int64_t min, int64_t max, int64_t *value,
                 struct error *error);
bool cfg_number(const config_setting_t *group, const char *key, double min, double max, double *value,
                struct error *error);
/* *index becomes the position in `choices` (NULL-terminated); case does not matter. */
bool cfg_choice(const config_setting_t *group, const char *key, const char *const *choices, int *index,
                struct error *error);
