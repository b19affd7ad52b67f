/* Replaces a file whole or not at all: it is written under another name beside it, and then renamed. */
#pragma once

#include "heat2mqtt/util/error.h"

#include <stdbool.h>
#include <stdio.h>

struct whole_file {
    FILE *stream;
    char *path;
    char *draft; /* NULL when it is written in place, as a pipe or a device is */
};

/* False with errno. */
bool whole_file_open(struct whole_file *file, const char *path);
/* The same, but it never writes in place, so `draft` may be filled by its name. */
bool whole_file_open_draft(struct whole_file *file, const char *path);
/* Puts the file in its place. False with errno, and an earlier file is then as it was. */
bool whole_file_finish(struct whole_file *file);
void whole_file_abandon(struct whole_file *file);

/* Flushes `draft` to the disk and renames it, so that a power cut leaves one file or the other. False with
 * errno. */
bool file_replace(const char *draft, const char *path);
