/* The file that a TVK writes to a USB stick, read from a byte buffer. */
#pragma once

#include "heat2mqtt/meter/meter.h"

#define TVK_FILE_ARCHIVES 7

/* One data set; `bytes` points into the file, and is NULL when the file lacks the set. */
struct tvk_file_set {
    const uint8_t *bytes;
    size_t offset;
    uint32_t block_size, blocks;
};

struct tvk_file {
    struct tvk_file_set identity, input, holding;
    struct tvk_file_set archives[TVK_FILE_ARCHIVES]; /* by the archive's code */
};

/* Checks the whole layout. The error (STATUS_FAILED) gives the offset and the cause. */
enum status tvk_file_parse(const uint8_t *bytes, size_t size, struct tvk_file *file, struct error *error);

/* A connected meter that answers from the file, so that its archives export as a live one's do. Without the
 * holding registers its energy unit is "unknown". `options` name a TVK model; they and the file's bytes must
 * outlive the meter. NULL with an error; meter_free frees it. */
struct meter *tvk_file_meter(const struct tvk_file *file, const struct meter_options *options,
                             struct error *error);
