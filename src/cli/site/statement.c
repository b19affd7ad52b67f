/* heat2mqtt statement: prints or saves the heat statement of one device, or of all. */
#include "heat2mqtt/report/statement.h"
#include "../command.h"

#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/whole_file.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct statement_job {
    const struct arguments *arguments;
    struct held_records *records;
    struct statement_request request;
    enum statement_format format;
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

static enum exit_status read_arguments(struct statement_job *job)
{
    const struct arguments *arguments = job->arguments;
    int language = LANGUAGE_EN;
    if (arguments->all == (arguments->word_count > 0))
        return cli_usage("name one device, or give --all for every heat meter");
    if (!option_choice("--lang", arguments->lang, language_names, &language))
        return EXIT_USAGE;
    job->request = (struct statement_request){.system = arguments->system,
                                              .hourly = arguments->hourly,
                                              .language = (enum language)language,
                                              .in_own_language = !arguments->lang};
    if (read_period(arguments, &job->request) != EXIT_DONE ||
        read_revision(arguments, &job->request) != EXIT_DONE)
        return EXIT_USAGE;
    return read_format(arguments, &job->format);
}

/* With --all, november.xlsx becomes november.DEVICE.SYSTEM.xlsx. Ids hold no dot, so no two names are alike.
 */
static const char *path_for(struct statement_job *job, const char *device, const char *system)
{
    const char *path = job->arguments->output;
    const char *ending = strrchr(path, '.');
    if (!job->arguments->all)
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
    if (status == STATUS_OK && statement->past.is_unconfirmed && past_present(&statement->past)->id > 0)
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

static enum exit_status make_one(struct statement_job *job, const struct statement_request *request)
{
    struct statement statement;
    struct error error;
    const bool done = statement_make(job->records, request, &statement, &error) == STATUS_OK &&
                      (!job->arguments->issue || issue(job, &statement, &error) == STATUS_OK) &&
                      deliver(job, &statement, &error) == STATUS_OK;
    statement_free(&statement);
    job->made += done;
    return done ? EXIT_DONE : cli_fail(&error);
}

/* Statements that are filed together are of one date, also that of a site whose records stop earlier. */
static enum status settle_last_month(struct held_records *records, struct statement_request *request,
                                     struct error *error)
{
    struct device_past past;
    if (request->period != STATEMENT_LAST_MONTH)
        return STATUS_OK;
    enum status status = past_load(records, request->id, request->device, &past, error);
    if (status == STATUS_OK) {
        struct billing_calendar billing = billing_open(&past);
        request->period = STATEMENT_MONTH;
        request->first = billing_month_ended(&billing, clock_utc());
        billing_close(&billing);
        status = held_records_check(records, error);
    }
    past_free(&past);
    return status;
}

/* A job that runs each month writes the same names, so an earlier month's file would pass for this one's. */
static void warn_of_earlier_file(struct statement_job *job, const struct statement_request *request)
{
    const char *path = job->arguments->output ? path_for(job, request->id, request->system) : NULL;
    if (path && access(path, F_OK) == 0)
        cli_note("%s was not written; the file of that name is from an earlier run", path);
}

/* Returns how many statements the device should have given. */
static size_t make_each_system(struct statement_job *job, const struct device_config *device)
{
    struct statement_request request = job->request;
    struct system_names names;
    struct error error;
    size_t tried = 0;
    request.id = device->id;
    request.device = device;
    if (settle_last_month(job->records, &request, &error) != STATUS_OK ||
        statement_systems(job->records, &request, &job->arena, &names, &error) != STATUS_OK) {
        cli_fail(&error);
        return 1;
    }
    for (size_t i = 0; i < names.count; i++) {
        if (job->request.system && strcmp(job->request.system, names.items[i]) != 0)
            continue;
        request.system = names.items[i];
        if (make_one(job, &request) != EXIT_DONE)
            warn_of_earlier_file(job, &request);
        tried++;
    }
    return tried;
}

/* One meter's trouble does not keep the others' statements back. */
static enum exit_status make_all(struct statement_job *job, const struct site *site)
{
    struct error error;
    size_t tried = 0;
    if (job->request.period == STATEMENT_LAST_MONTH && clock_utc() < EARLIEST_PLAUSIBLE_UTC) {
        error_set(&error, STATUS_FAILED,
                  "this computer's clock is not set, and with --all the last month goes by the date; set the "
                  "clock, or name the month, as in --month 2026-11");
        return cli_fail(&error);
    }
    for (const struct bus_config *bus = site->buses; bus < site->buses + site->bus_count; bus++) {
        for (size_t i = 0; i < bus->device_count; i++)
            tried +=
                model_counts_heat(bus->devices[i].meter.model) ? make_each_system(job, &bus->devices[i]) : 0;
    }
    if (tried == 0)
        return job->request.system ? cli_usage("no device has a system \"%s\"", job->request.system)
                                   : cli_usage("no device of this configuration counts heat");
    return job->made == tried ? EXIT_DONE : EXIT_FAILED;
}

static enum exit_status make(struct statement_job *job, const struct site *site)
{
    const struct arguments *arguments = job->arguments;
    struct statement_request *request = &job->request;
    struct error error, mistake;
    request->id = arguments->all ? NULL : arguments->words[0];
    request->device = request->id ? site_device(site, request->id, NULL) : NULL;
    job->records = held_records_open(site->state_dir, &error);
    if (job->records) {
        const enum exit_status status = request->id ? make_one(job, request) : make_all(job, site);
        held_records_close(job->records);
        return status;
    }
    /* With no store to remember another meter or device, the configuration has the last word. */
    if (request->id && !request->device)
        return cli_usage("%s has no device \"%s\"; `heat2mqtt check` lists them", arguments->config,
                         request->id);
    if (request->device && statement_check_device(request->device, &mistake) != STATUS_OK)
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
    const enum exit_status status = make(&job, site);
    arena_free(&job.arena);
    site_release(site);
    return status;
}
