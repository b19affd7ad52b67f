/* Reads a libconfig file, and names the place of an error in it. */
#include "heat2mqtt/cfgfile/cfgfile.h"

#include "cfgfile_text.h"

#include "heat2mqtt/util/bytes.h"
#include "heat2mqtt/util/memory.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_FILE_MIB 8
#define MAX_FILE_SIZE ((size_t)MAX_FILE_MIB << 20)

static struct cfgfile *build_tree(const char *name, const struct buffer *text, struct error *error)
{
    struct cfgfile *file = memory_zeroed(1, sizeof *file);
    file->path = memory_string(name);
    config_init(&file->tree);
    if (!config_read_string(&file->tree, buffer_string(text))) {
        error_set(error, STATUS_INVALID, "%s:%d: %s", name, config_error_line(&file->tree),
                  config_error_text(&file->tree));
        cfgfile_free(file);
        return NULL;
    }
    config_setting_set_hook(config_root_setting(&file->tree), file->path); /* for cfg_fail */
    return file;
}

struct cfgfile *cfgfile_parse(const char *name, const char *bytes, size_t size, struct error *error)
{
    if (size > MAX_FILE_SIZE) {
        error_set(error, STATUS_INVALID, "%s: the file is larger than the limit of %d MiB", name,
                  MAX_FILE_MIB);
        return NULL;
    }
    struct buffer decoded = {0}, tidy = {0};
    struct cfgfile *file = NULL;
    if (cfgfile_decode(name, (const uint8_t *)bytes, size, &decoded, error) &&
        cfgfile_tidy(name, decoded.data, &tidy, error))
        file = build_tree(name, &tidy, error);
    if (file)
        file->hash = bytes_hash(BYTES_HASH_START, decoded.data, decoded.size);
    buffer_free(&decoded);
    buffer_free(&tidy);
    return file;
}

bool cfgfile_read_bytes(const char *path, size_t limit, struct buffer *bytes, struct error *error)
{
    FILE *stream = fopen(path, "rbe");
    char block[4096];
    while (stream && bytes->size <= limit && !feof(stream) && !ferror(stream))
        buffer_append(bytes, block, fread(block, 1, sizeof block, stream));
    const bool ok = stream && !ferror(stream);
    if (!ok)
        error_set(error, STATUS_INVALID, "cannot read %s: %s; check the path and its permissions", path,
                  strerror(errno));
    if (stream)
        fclose(stream);
    return ok;
}

struct cfgfile *cfgfile_read(const char *path, struct error *error)
{
    struct buffer bytes = {0};
    struct cfgfile *file = NULL;
    if (cfgfile_read_bytes(path, MAX_FILE_SIZE, &bytes, error))
        file = cfgfile_parse(path, buffer_string(&bytes), bytes.size, error);
    buffer_free(&bytes);
    return file;
}

static const char *only_line(const char *path, struct buffer *text, struct error *error)
{
    while (text->size > 0 && text->data[text->size - 1] == '\n')
        text->data[--text->size] = '\0';
    const char *line = text->data + (strncmp(text->data, "\uFEFF", 3) == 0 ? 3 : 0);
    if (*line && !strchr(line, '\n'))
        return line;
    error_set(error, STATUS_INVALID, "%s %s; it must hold the secret alone, on one line", path,
              *line ? "has several lines" : "is empty");
    return NULL;
}

const char *cfgfile_read_secret(const char *path, struct arena *arena, struct error *error)
{
    struct buffer bytes = {0}, text = {0};
    const char *secret = NULL;
    if (cfgfile_read_bytes(path, CFGFILE_MAX_SECRET, &bytes, error)) {
        if (bytes.size > CFGFILE_MAX_SECRET)
            error_set(error, STATUS_INVALID, "%s is larger than the %d bytes that a secret may have", path,
                      CFGFILE_MAX_SECRET);
        else if (cfgfile_decode(path, (const uint8_t *)buffer_string(&bytes), bytes.size, &text, error))
            secret = only_line(path, &text, error);
    }
    if (secret)
        secret = arena_string(arena, secret);
    buffer_free(&bytes);
    buffer_free(&text);
    return secret;
}

void cfgfile_free(struct cfgfile *file)
{
    if (!file)
        return;
    config_destroy(&file->tree);
    free(file->path);
    free(file);
}
