/* Writes a file so that a full disk or a crash leaves the earlier one whole. */
#include "heat2mqtt/util/whole_file.h"

#include "heat2mqtt/util/buffer.h"
#include "heat2mqtt/util/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool flush_path(const char *path)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const bool is_flushed = fd >= 0 && fsync(fd) == 0;
    const int failure = errno;
    if (fd >= 0)
        close(fd);
    errno = failure;
    return is_flushed;
}

bool file_replace(const char *draft, const char *path)
{
    if (!flush_path(draft) || rename(draft, path) != 0)
        return false;
    char *folder = memory_string(path);
    flush_path(dirname(folder)); /* some file systems cannot, and the file is in its place all the same */
    free(folder);
    return true;
}

bool whole_file_open_draft(struct whole_file *file, const char *path)
{
    struct buffer draft = {0};
    struct stat earlier;
    signal(SIGXFSZ, SIG_IGN);            /* a limit on file size is a full disk, not a reason to die */
    char *target = realpath(path, NULL); /* a link stays a link */
    *file = (struct whole_file){.path = target ? target : memory_string(path)};
    buffer_format(&draft, "%s.%ld.part", file->path, (long)getpid());
    file->draft = draft.data;
    unlink(file->draft);
    const bool exists = stat(path, &earlier) == 0;
    file->stream = !exists || access(path, W_OK) == 0 ? fopen(file->draft, "wbxe") : NULL;
    if (!file->stream) {
        whole_file_abandon(file);
        return false;
    }
    /* Only root may give a file away; for another user, the mode alone is kept. */
    if (exists && (fchown(fileno(file->stream), earlier.st_uid, earlier.st_gid) == 0 || errno == EPERM))
        fchmod(fileno(file->stream), earlier.st_mode & 0777);
    return true;
}

bool whole_file_open(struct whole_file *file, const char *path)
{
    struct stat earlier;
    const bool is_stream = (stat(path, &earlier) == 0 && !S_ISREG(earlier.st_mode)) ||
                           strcmp(path, "/dev/stdout") == 0 ||
                           strncmp(path, "/dev/fd/", strlen("/dev/fd/")) == 0;
    if (!is_stream && whole_file_open_draft(file, path))
        return true;
    /* A user may own a file in a folder that takes no new ones. */
    if (!is_stream && errno != EACCES && errno != ENAMETOOLONG)
        return false;
    *file = (struct whole_file){.stream = fopen(path, "wbe")};
    return file->stream != NULL;
}

bool whole_file_finish(struct whole_file *file)
{
    const bool is_written = fflush(file->stream) == 0 && !ferror(file->stream);
    const int failure = errno;
    const bool is_closed = fclose(file->stream) == 0;
    file->stream = NULL;
    errno = is_written ? errno : failure;
    const bool is_done = is_written && is_closed && (!file->draft || file_replace(file->draft, file->path));
    whole_file_abandon(file);
    return is_done;
}

void whole_file_abandon(struct whole_file *file)
{
    const int failure = errno;
    if (file->stream)
        fclose(file->stream);
    if (file->draft)
        unlink(file->draft);
    free(file->draft);
    free(file->path);
    *file = (struct whole_file){0};
    errno = failure;
}
