/* The console's `archive`: exports a range of one archive. */
#include "coverage.h"

#include "heat2mqtt/archive/export.h"
#include "heat2mqtt/export/record_output.h"

#include <inttypes.h>

struct listing {
    struct run *run;
    struct record_output *output;
    struct coverage coverage;
    bool is_unheard;
    struct error interruption; /* why the bus could not be had again */
};

static bool write_line(void *context, const char *line, size_t size)
{
    struct listing *listing = context;
    (void)size;
    listing->is_unheard = !run_say(listing->run, CONSOLE_OUTPUT, line);
    return !listing->is_unheard;
}

static void write_note(void *context, const char *text)
{
    const struct listing *listing = context;
    run_say(listing->run, CONSOLE_NOTE, text);
}

static bool take(void *context, const struct archive_entry *entry)
{
    struct listing *listing = context;
    coverage_take(&listing->coverage, entry);
    return record_output_take(listing->output, entry);
}

static void show_progress(void *context, uint32_t done, uint32_t remaining)
{
    const struct listing *listing = context;
    char text[32];
    snprintf(text, sizeof text, "%" PRIu32 " %" PRIu32, done, done + remaining);
    run_say(listing->run, CONSOLE_PROGRESS, text);
}

static bool between_steps(void *context)
{
    struct listing *listing = context;
    struct error error;
    if (run_pause(listing->run, &error) == STATUS_OK)
        return true;
    listing->interruption = error;
    return false;
}

static enum exit_status conclude(struct listing *listing, const struct error *failure)
{
    const struct record_totals totals = record_output_close(listing->output);
    if (listing->is_unheard)
        return EXIT_FAILED;
    if (!failure)
        coverage_end(&listing->coverage);
    run_note(listing->run, "%zu record%s written%s", totals.records, totals.records == 1 ? "" : "s",
             totals.losses > 0 ? "; some could not be read, as told above" : "");
    if (failure)
        run_note(listing->run, "the export is incomplete: %s", failure->text);
    return failure || totals.losses > 0 ? EXIT_FAILED : EXIT_DONE;
}

enum exit_status run_archive(struct run *run)
{
    const struct console_request *request = run->request;
    struct error error;
    if (request->json && request->semicolon) {
        run_note(run, "--semicolon is for CSV; leave out either it or --json");
        return EXIT_USAGE;
    }
    if (run_connect(run, &error) != STATUS_OK)
        return run_fail(run, &error);
    const struct model *model = run->meter->model;
    const struct archive *archive = run_find_archive(run);
    if (!archive)
        return EXIT_USAGE;
    /* The terminal makes its file now, so that a bad path is told before a long read. */
    if (!run_say(run, CONSOLE_OUTPUT, ""))
        return EXIT_FAILED;
    const enum record_format format = request->json        ? RECORDS_JSON_LINES
                                      : request->semicolon ? RECORDS_CSV_SEMICOLON
                                                           : RECORDS_CSV;
    struct listing listing = {.run = run, .coverage = coverage_begin(run, archive)};
    listing.output =
        record_output_open(archive, format, &(struct record_sink){write_line, write_note, &listing});
    const struct export_request export = {.archive = (size_t)(archive - model->archives),
                                          .from_utc = request->from_utc,
                                          .to_utc = request->to_utc,
                                          .take = take,
                                          .progress = show_progress,
                                          .between_steps = between_steps,
                                          .context = &listing};
    const enum status status = archive_export(run->meter, &export, &error);
    if (listing.interruption.status != STATUS_OK)
        return conclude(&listing, &listing.interruption);
    return conclude(&listing, status == STATUS_OK ? NULL : &error);
}
