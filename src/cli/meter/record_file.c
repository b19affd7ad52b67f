/* Prints archive records on stdout or into a file. */
#include "record_file.h"

#include "heat2mqtt/export/record_output.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct record_file {
    struct record_output *output;
    FILE *stream;
    const char *path;
    int write_errno;
};

/* Each line is flushed, so that an export that is cut off keeps all that was read. */
static bool write_line(void *context, const char *line, size_t size)
{
    struct record_file *file = context;
    if (file->stream == stdout && isatty(STDOUT_FILENO))
        cli_progress_end();
    if (fwrite(line, 1, size, file->stream) != size || fflush(file->stream) != 0)
        file->write_errno = errno;
    return file->write_errno == 0;
}

static void show_note(void *context, const char *text)
{
    (void)context;
    cli_note("%s", text);
}

struct record_file *record_file_open(const struct archive *archive, const struct arguments *arguments,
                                     struct error *error)
{
    if (arguments->json && arguments->semicolon) {
        error_set(error, STATUS_INVALID, "--semicolon is for CSV; leave out either it or --json");
        return NULL;
    }
    FILE *stream = arguments->output ? fopen(arguments->output, "wbe") : stdout;
    if (!stream) {
        error_set(error, STATUS_FAILED, "cannot write %s: %s", arguments->output, strerror(errno));
        return NULL;
    }
    const enum record_format format = arguments->json        ? RECORDS_JSON_LINES
                                      : arguments->semicolon ? RECORDS_CSV_SEMICOLON
                                                             : RECORDS_CSV;
    struct record_file *file = memory_zeroed(1, sizeof *file);
    file->stream = stream;
    file->path = arguments->output ? arguments->output : "the output";
    file->output = record_output_open(archive, format, &(struct record_sink){write_line, show_note, file});
    return file;
}

bool record_file_take(void *context, const struct archive_entry *entry)
{
    const struct record_file *file = context;
    return record_output_take(file->output, entry);
}

enum exit_status record_file_close(struct record_file *file)
{
    const struct record_totals totals = record_output_close(file->output);
    if (file->stream != stdout && fclose(file->stream) != 0 && file->write_errno == 0)
        file->write_errno = errno;
    if (file->write_errno != 0)
        cli_note("cannot write %s: %s", file->path, strerror(file->write_errno));
    else
        cli_note("%zu record%s written%s", totals.records, totals.records == 1 ? "" : "s",
                 totals.losses > 0 ? "; some could not be read, as told above" : "");
    const bool ok = file->write_errno == 0 && totals.losses == 0;
    free(file);
    return ok ? EXIT_DONE : EXIT_FAILED;
}
