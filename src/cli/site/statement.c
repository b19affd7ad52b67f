/* heat2mqtt statement: prints or saves the heat statement of one device, or of all. */
#include "heat2mqtt/report/statement.h"
#include "../command.h"

#include "heat2mqtt/report/binder.h"
#include "heat2mqtt/util/whole_file.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#define SHEET_ARRAY_SIZE (16384 * (int)sizeof(void *))

struct statement_job {
    const struct arguments *arguments;
    struct held_records *records;
    struct statement_request request;
    enum statement_format format;
    struct binder *binder; /* with --one-file */
    size_t made;
    struct arena arena;
};

static enum exit_status read_day(const char *option, const char *text, int64_t *day)
{
    return day_parse(text, day)
               ? EXIT_DONE
               : cli_usage("%s: \"%s\" is not a date; write 2026-01-31 or 31.01.2026, without a "
                           "time: a day begins at the meter's billing hour",
                           option, text);
}

static enum exit_status read_period(const struct arguments *arguments, struct statement_request *request)
{
    if (arguments->month ? arguments->from || arguments->to : !arguments->from || !arguments->to)
        return cli_usage("name the period: either --month 2026-11, or both --from DATE and --to DATE");
    if (arguments->month) {
        request->period = strcmp(arguments->month, "last") == 0 ? STATEMENT_LAST_MONTH : STATEMENT_MONTH;
        return request->period == STATEMENT_LAST_MONTH || month_parse(arguments->month, &request->first)
                   ? EXIT_DONE
                   : cli_usage(
                         "--month: \"%s\" is not a month; write 2026-11, or `last` for the last closed one",
                         arguments->month);
    }
    request->period = STATEMENT_DAYS;
    if (read_day("--from", arguments->from, &request->first) != EXIT_DONE ||
        read_day("--to", arguments->to, &request->last) != EXIT_DONE)
        return EXIT_USAGE;
    return request->first <= request->last
               ? EXIT_DONE
               : cli_usage("--from %s is after --to %s; swap them", arguments->from, arguments->to);
}

static enum exit_status read_format(const struct arguments *arguments, enum statement_format *format)
{
    const char *dot = arguments->output ? strrchr(arguments->output, '.') : NULL;
    *format = arguments->json ? STATEMENT_JSON : STATEMENT_TEXT;
    if (arguments->output && (!dot || !statement_format_of(dot + 1, format)))
        return cli_usage("the file's ending chooses the format; end it in .xlsx, .html, .csv, .json or .txt");
    if (arguments->json && *format != STATEMENT_JSON)
        return cli_usage("--json and -o %s name two formats; leave one out", arguments->output);
    if (arguments->semicolon && *format != STATEMENT_CSV)
        return cli_usage("--semicolon is for CSV; add -o FILE.csv");
    *format = arguments->semicolon ? STATEMENT_CSV_SEMICOLON : *format;
    return EXIT_DONE;
}

static enum exit_status read_revision(const struct arguments *arguments, struct statement_request *request)
{
    const char *option = arguments->issue ? "--issue" : "--revision";
    if (!arguments->issue && !arguments->revision)
        return EXIT_DONE;
    if (arguments->issue && arguments->revision)
        return cli_usage("--issue makes a new revision and --revision prints an old one; leave one out");
    if (request->period == STATEMENT_DAYS || request->hourly)
        return cli_usage("%s is for a month's statement by days; give --month, without --hourly", option);
    return option_number(option, arguments->revision, 1, INT32_MAX, &request->revision) ? EXIT_DONE
                                                                                        : EXIT_USAGE;
}

static bool is_for_many(const struct arguments *arguments)
{
    return arguments->all || arguments->group;
}

static enum exit_status check_outcome(const struct arguments *arguments, enum statement_format format)
{
    if ((arguments->summary || arguments->one_file) && !is_for_many(arguments))
        return cli_usage("%s is for many devices; give --all or --group in place of the device",
                         arguments->summary ? "--summary" : "--one-file");
    if (arguments->summary && arguments->one_file)
        return cli_usage("--summary is one table, and --one-file holds every statement; leave one out");
    if (arguments->one_file && format != STATEMENT_XLSX && format != STATEMENT_HTML)
        return cli_usage("--one-file makes a workbook or a file to print; add -o FILE.xlsx or -o FILE.html");
    return EXIT_DONE;
}

static enum exit_status read_arguments(struct statement_job *job)
{
    const struct arguments *arguments = job->arguments;
    int language = LANGUAGE_EN;
    if (is_for_many(arguments) == (arguments->word_count > 0))
        return cli_usage("name one device, or give --all for every heat meter, or --group for some");
    if (!option_choice("--lang", arguments->lang, language_names, &language))
        return EXIT_USAGE;
    job->request = (struct statement_request){.system = arguments->system,
                                              .hourly = arguments->hourly,
                                              .language = (enum language)language,
                                              .in_own_language = !arguments->lang};
    if (read_period(arguments, &job->request) != EXIT_DONE ||
        read_revision(arguments, &job->request) != EXIT_DONE ||
        read_format(arguments, &job->format) != EXIT_DONE)
        return EXIT_USAGE;
    return check_outcome(arguments, job->format);
}

/* With --all, november.xlsx becomes november.DEVICE.SYSTEM.xlsx. Ids hold no dot, so no two names are alike.
 */
static const char *path_for(struct statement_job *job, const char *device, const char *system)
{
    const char *path = job->arguments->output;
    const char *ending = strrchr(path, '.');
    if (!is_for_many(job->arguments))
        return path;
    return arena_format(&job->arena, "%.*s.%s.%s%s", (int)(ending - path), path, device, system, ending);
}

static enum status save(const char *path, const struct buffer *content, struct error *error)
{
    struct whole_file file;
    if (whole_file_open(&file, path)) {
        fwrite(content->data, 1, content->size, file.stream);
        if (whole_file_finish(&file))
            return STATUS_OK;
    }
    return error_set(error, STATUS_FAILED, "cannot write %s: %s", path, strerror(errno));
}

static enum status deliver(struct statement_job *job, const struct statement *statement, struct error *error)
{
    struct buffer content = {0};
    const char *path =
        job->arguments->output ? path_for(job, statement->request.id, statement->system.name) : NULL;
    if (!path && job->made > 0 && job->format == STATEMENT_TEXT)
        buffer_text(&content, "\n\n");
    enum status status = statement_write(statement, job->format, getenv("TMPDIR"), &content, error);
    if (job->format == STATEMENT_JSON)
        buffer_char(&content, '\n');
    if (status == STATUS_OK && path)
        status = save(path, &content, error);
    else if (status == STATUS_OK)
        fwrite(content.data, 1, content.size, stdout);
    if (status == STATUS_OK && path)
        cli_note("%s written%s", path, statement->complete ? "" : "; it is incomplete, see its findings");
    if (status == STATUS_OK && path && statement->standing >= STANDING_OTHER_FIGURES)
        cli_note("%s differs from revision %u, which was issued; see its findings", path,
                 statement->revision);
    if (status == STATUS_OK && statement->past && statement->past->is_unconfirmed &&
        past_present(statement->past)->id > 0)
        cli_note(
            "%s has not answered since its keys were changed. They are taken as a correction of its past; if "
            "they are meant for a new meter, set `installed` too",
            statement->request.id);
    buffer_free(&content);
    return status;
}

static enum status issue(struct statement_job *job, struct statement *statement, struct error *error)
{
    const bool is_new = statement->standing != STANDING_ISSUED;
    if (statement_issue(job->records, statement, error) != STATUS_OK)
        return error->status;
    cli_note("%s %s: %s revision %u", statement->request.id, statement->system.name,
             is_new ? "issued as" : "nothing new is issued, since it equals", statement->revision);
    return STATUS_OK;
}

static enum status take(void *context, struct statement *statement, struct error *error)
{
    struct statement_job *job = context;
    if (job->arguments->issue && issue(job, statement, error) != STATUS_OK)
        return error->status;
    const enum status status = job->binder               ? binder_take(job->binder, statement, error)
                               : job->arguments->summary ? STATUS_OK
                                                         : deliver(job, statement, error);
    job->made += status == STATUS_OK;
    return status;
}

/* A job that runs each month writes the same names, so an earlier month's file would pass for this one's. */
static void warn_of_earlier_file(struct statement_job *job, const struct summary_row *row)
{
    const char *path =
        job->arguments->output && row->system ? path_for(job, row->device->id, row->system) : NULL;
    if (path && access(path, F_OK) == 0)
        cli_note("%s was not written; the file of that name is from an earlier run", path);
}

/* One meter's trouble does not keep the others' statements back. A summary tells it in the meter's row. */
static enum exit_status take_all(struct statement_job *job, struct summary *summary)
{
    const bool tells_trouble = !job->arguments->summary || job->arguments->issue;
    for (size_t told = 0; summary_step(summary, &(struct statement_taker){take, job});
         told = summary->count) {
        for (const struct summary_row *row = summary->rows + told; row < summary->rows + summary->count;
             row++) {
            struct error error;
            if (!row->reason || !tells_trouble)
                continue;
            error_set(&error, STATUS_FAILED, "%s", row->reason);
            cli_fail(&error);
            if (!job->binder && !job->arguments->summary)
                warn_of_earlier_file(job, row);
        }
    }
    if (summary->count == 0)
        return job->request.system ? cli_usage("no device has a system \"%s\"", job->request.system)
                                   : cli_usage("no device of this %s counts heat",
                                               job->arguments->group ? "group" : "configuration");
    return job->made == summary->count || !tells_trouble ? EXIT_DONE : EXIT_FAILED;
}

static enum status hand_over(const struct statement_job *job, const struct summary *summary,
                             const struct buffer *content, struct error *error)
{
    const char *path = job->arguments->output;
    if (!path) {
        fwrite(content->data, 1, content->size, stdout);
        return STATUS_OK;
    }
    if (save(path, content, error) != STATUS_OK)
        return error->status;
    cli_note("%s written; systems: %zu, to look at: %zu", path, summary->count,
             summary->count - summary->counts[SUMMARY_SOUND]);
    if (summary->left_out > 0)
        cli_note("heat meters that are left out, since they have no system \"%s\": %zu", job->request.system,
                 summary->left_out);
    return STATUS_OK;
}

static enum exit_status make_summary(struct statement_job *job, struct summary *summary)
{
    struct buffer content = {0};
    struct error error;
    held_records_sweep(summary->records, !job->arguments->issue);
    enum exit_status status = take_all(job, summary);
    held_records_sweep(summary->records, false);
    if (status == EXIT_USAGE)
        return status;
    const bool is_written =
        summary_write(summary, job->format, getenv("TMPDIR"), &content, &error) == STATUS_OK;
    if (job->format == STATEMENT_JSON)
        buffer_char(&content, '\n');
    if (!is_written || hand_over(job, summary, &content, &error) != STATUS_OK)
        status = cli_fail(&error);
    if (summary->store_trouble)
        cli_note("%s", summary->store_trouble);
    buffer_free(&content);
    return summary->store_is_unreadable ? EXIT_FAILED : status;
}

/* Each sheet of a workbook takes an open file, and an array of cells of which it uses few. An array that is
 * mapped by itself costs only the pages that are used. */
static void make_room_for_sheets(void)
{
    struct rlimit files;
#ifdef M_MMAP_THRESHOLD
    mallopt(M_MMAP_THRESHOLD, SHEET_ARRAY_SIZE);
    mallopt(M_TOP_PAD, SHEET_ARRAY_SIZE / 4); /* or it would fit in what the heap has to spare */
#endif
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
}

static enum exit_status make_one_file(struct statement_job *job, struct summary *summary)
{
    struct buffer content = {0};
    struct error error;
    make_room_for_sheets();
    job->binder = binder_open(
        &(struct binder_request){summary, job->format, getenv("TMPDIR"), BINDER_MAX_SHEETS, &content},
        &error);
    enum exit_status status = job->binder ? take_all(job, summary) : cli_fail(&error);
    if (job->binder && status != EXIT_USAGE &&
        (binder_finish(job->binder, &error) != STATUS_OK ||
         hand_over(job, summary, &content, &error) != STATUS_OK))
        status = cli_fail(&error);
    binder_free(job->binder);
    buffer_free(&content);
    return status;
}

static enum exit_status make_many(struct statement_job *job, const struct site *site)
{
    const struct summary_request request = {
        .site = site, .group = job->arguments->group, .each = job->request};
    struct summary summary;
    struct error error;
    enum status begun = summary_begin(&summary, &request, &error);
    job->records = summary.records;
    if (begun == STATUS_OK && summary.store_trouble && (!job->arguments->summary || job->arguments->issue))
        begun = error_set(&error, STATUS_FAILED, "%s", summary.store_trouble);
    if (begun == STATUS_OK && job->arguments->issue &&
        held_records_check_format(summary.records, &error) != STATUS_OK)
        begun = error_prefix(&error, "nothing was issued or written: ");
    const enum exit_status status = begun != STATUS_OK         ? cli_fail(&error)
                                    : job->arguments->summary  ? make_summary(job, &summary)
                                    : job->arguments->one_file ? make_one_file(job, &summary)
                                                               : take_all(job, &summary);
    summary_free(&summary);
    return status;
}

static enum exit_status make_one(struct statement_job *job, const struct site *site)
{
    struct statement_request *request = &job->request;
    struct error error, mistake;
    request->id = job->arguments->words[0];
    request->device = site_device(site, request->id, NULL);
    job->records = held_records_open(site->state_dir, &error);
    if (job->records) {
        struct statement statement;
        const bool done = statement_make(job->records, request, &statement, &error) == STATUS_OK &&
                          take(job, &statement, &error) == STATUS_OK;
        statement_free(&statement);
        held_records_close(job->records);
        return done ? EXIT_DONE : cli_fail(&error);
    }
    /* With no store to remember another meter or device, the configuration has the last word. */
    if (!request->device)
        return cli_usage("%s has no device \"%s\"; `heat2mqtt check` lists them", job->arguments->config,
                         request->id);
    if (statement_check_device(request->device, &mistake) != STATUS_OK)
        return cli_fail(&mistake);
    error_prefix(&error, "no data: ");
    return cli_fail(&error);
}

enum exit_status cli_statement(const struct arguments *arguments)
{
    struct statement_job job = {.arguments = arguments};
    struct error error;
    if (read_arguments(&job) != EXIT_DONE)
        return EXIT_USAGE;
    struct site *site = site_load(arguments->config, &error);
    if (!site) {
        cli_fail(&error);
        return EXIT_USAGE;
    }
    const enum exit_status status = is_for_many(arguments) ? make_many(&job, site) : make_one(&job, site);
    arena_free(&job.arena);
    site_release(site);
    return status;
}
