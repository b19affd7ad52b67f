/* Makes and locks the state folder, and names, owns and swaps the store's files. */
#include "folder.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/log.h"
#include "heat2mqtt/util/memory.h"
#include "heat2mqtt/util/whole_file.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define MARK_SUFFIX ".made"

/* Of the files that make up a store. */
static const char *const suffixes[] = {"-wal", "-shm", ""};

static int make_directories(const char *path)
{
    char *partial = memory_string(path);
    for (char *slash = strchr(partial, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(partial, 0755);
        *slash = '/';
    }
    free(partial);
    return mkdir(path, 0750) == 0 || errno == EEXIST ? 0 : -1;
}

static enum status fail_directory(struct database *database)
{
    return error_set(&database->open_error, STATUS_FAILED,
                     "cannot use the folder %s: %s; check gateway.state_dir and its owner",
                     database->directory, strerror(errno));
}

/* The folder is locked, not a file in it, because that works on a full or read-only disk too. */
enum status folder_claim(struct database *database)
{
    if (make_directories(database->directory) != 0)
        return fail_directory(database);
    if (!database->owner || database->directory_fd >= 0)
        return STATUS_OK;
    const int fd = open(database->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return fail_directory(database);
    if (flock(fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
        close(fd);
        return error_set(&database->open_error, STATUS_LOCKED,
                         "the store %s is in use by another gateway; stop that one, or give this one its "
                         "own gateway.state_dir",
                         database->path);
    }
    database->directory_fd = fd;
    return STATUS_OK;
}

char *folder_path(const struct database *database, const char *suffix)
{
    struct buffer path = {0};
    buffer_format(&path, "%s%s", database->path, suffix);
    return path.data;
}

uint64_t folder_file_size(const struct database *database, const char *suffix)
{
    struct stat file;
    char *path = folder_path(database, suffix);
    const bool exists = stat(path, &file) == 0;
    free(path);
    return exists ? (uint64_t)file.st_size : 0;
}

void folder_remove(const struct database *database, const char *suffix)
{
    char *path = folder_path(database, suffix);
    unlink(path);
    free(path);
}

static void give_file(const struct database *database, const char *suffix, const struct stat *folder)
{
    char *path = folder_path(database, suffix);
    /* The folder's owner may have put a link to a file of root's there. */
    const int fd = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    struct stat file;
    if (fd >= 0 && fstat(fd, &file) == 0 && S_ISREG(file.st_mode) && file.st_nlink == 1 && file.st_uid == 0 &&
        fchownat(fd, "", folder->st_uid, folder->st_gid, AT_EMPTY_PATH) != 0)
        log_warning("%s cannot be given to its folder's owner: %s", path, strerror(errno));
    if (fd >= 0)
        close(fd);
    free(path);
}

/* SQLite gives the files that it adds later to the owner of the first. */
void folder_give_to_owner(const struct database *database)
{
    struct stat folder;
    if (geteuid() != 0 || stat(database->directory, &folder) != 0 || folder.st_uid == 0)
        return;
    for (size_t i = 0; i < COUNT_OF(suffixes); i++)
        give_file(database, suffixes[i], &folder);
}

bool folder_had_store(const struct database *database)
{
    char *mark = folder_path(database, MARK_SUFFIX);
    const bool is_gone = access(database->path, F_OK) != 0;
    const bool was_made = !is_gone && access(mark, F_OK) == 0;
    if (is_gone && database->owner)
        unlink(mark);
    free(mark);
    return was_made;
}

void folder_mark_store(const struct database *database)
{
    char *mark = folder_path(database, MARK_SUFFIX);
    const int fd = open(mark, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
    if (fd >= 0)
        close(fd);
    free(mark);
}

bool folder_has_damaged_store(const struct database *database)
{
    char *pattern = folder_path(database, ".damaged-*");
    glob_t found = {0};
    const bool any = glob(pattern, GLOB_NOSORT, NULL, &found) == 0;
    globfree(&found);
    free(pattern);
    return any;
}

bool folder_set_aside(const struct database *database, bool stays_in_place, struct buffer *aside)
{
    int64_t stamp = clock_utc();
    do {
        buffer_clear(aside);
        buffer_format(aside, "%s.damaged-%" PRId64, database->path, stamp++);
    } while (access(aside->data, F_OK) == 0);

    int failure = 0;
    for (size_t i = 0; i < COUNT_OF(suffixes) && !failure; i++) {
        struct buffer target = {0};
        char *source = folder_path(database, suffixes[i]);
        buffer_format(&target, "%s%s", aside->data, suffixes[i]);
        /* A file system without links leaves a moment with no store, in which a crash means a new one. */
        if (!(stays_in_place && link(source, target.data) == 0) && rename(source, target.data) != 0)
            failure = errno == ENOENT ? 0 : errno;
        free(source);
        buffer_free(&target);
    }
    errno = failure;
    return failure == 0;
}

bool folder_take_draft(const struct database *database)
{
    struct stat earlier;
    char *draft = folder_path(database, DRAFT_SUFFIX);
    if (stat(database->path, &earlier) == 0)
        chmod(draft, earlier.st_mode & 0777);
    /* SQLite would apply the old journal to the new file. */
    folder_remove(database, "-wal");
    folder_remove(database, "-shm");
    const bool is_taken = file_replace(draft, database->path);
    const int failure = errno;
    free(draft);
    folder_give_to_owner(database);
    errno = failure;
    return is_taken;
}
