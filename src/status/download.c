/* Streams an archive to a browser, so that its size costs no memory and other requests come in between. */
#include "download.h"

#include "heat2mqtt/util/json.h"
#include "heat2mqtt/util/log.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>

#include <stdlib.h>
#include <sys/socket.h>

#define PIECE_RECORDS 120

struct download {
    struct evhttp_request *request;
    struct held_records *records;
    struct download_request wanted; /* from_utc moves on */
    struct record_output *output;   /* NULL once all is written */
    struct evbuffer *piece;
    size_t taken; /* records in this piece */
    int64_t last_utc;
    bool has_more;
    size_t *count;
};

static bool add_line(void *context, const char *line, size_t size)
{
    const struct download *download = context;
    return evbuffer_add(download->piece, line, size) == 0;
}

/* It keeps its line, with its stamp and no values, so that the hole shows. */
static void write_damaged(struct buffer *out, const struct zone *zone, int64_t utc)
{
    json_open(out, NULL);
    json_time(out, "time", zone, utc);
    json_bool(out, "damaged", true);
    values_json(out, "values", &(struct values){0});
    json_close(out);
}

static void name_units(struct record_output *output, const struct values *values)
{
    for (size_t i = 0; i < values->count; i += 1 + values->items[i].inner) {
        if (values->items[i].unit)
            record_output_name_unit(output, values->items[i].name, values->items[i].unit);
    }
}

/* A piece ends between two stamps, so that the next can begin at a stamp. */
static bool take_record(void *context, const struct held_record *record)
{
    struct download *download = context;
    download->has_more = download->taken >= PIECE_RECORDS && record->utc != download->last_utc;
    download->last_utc = download->wanted.from_utc = record->utc;
    download->taken++;
    if (download->has_more)
        return false;
    struct buffer payload = {0};
    if (record->decoded && download->wanted.names_units)
        name_units(download->output, &record->decoded->values);
    if (record->decoded)
        decoded_json(&payload, record->decoded);
    else
        write_damaged(&payload, download->wanted.zone, record->utc);
    const bool goes_on = record_output_take(
        download->output, &(struct archive_entry){.kind = ENTRY_RECORD, .payload = payload.data});
    buffer_free(&payload);
    return goes_on;
}

static void close_output(struct download *download)
{
    if (download->output)
        record_output_close(download->output);
    download->output = NULL;
}

static void free_download(struct download *download)
{
    close_output(download);
    held_records_close(download->records);
    evbuffer_free(download->piece);
    --*download->count;
    free(download);
}

/* libevent leaves a request that is being answered to us when its client hangs up. */
static void on_close(struct evhttp_connection *connection, void *context)
{
    struct download *download = context;
    (void)connection;
    if (!evhttp_request_get_connection(download->request))
        evhttp_request_free(download->request);
    free_download(download);
}

/* Hangs up without the last chunk, so that the client does not take half a file for the whole. */
static void break_off(struct download *download, struct evhttp_connection *connection,
                      const struct error *error)
{
    log_warning("status page: a download was broken off: %s", error->text);
    shutdown(bufferevent_getfd(evhttp_connection_get_bufferevent(connection)), SHUT_RDWR);
    add_line(download, "\n", 1);
    evhttp_send_reply_chunk(download->request, download->piece);
}

static void send_piece(struct evhttp_connection *connection, void *context)
{
    struct download *download = context;
    const struct download_request *wanted = &download->wanted;
    struct error error;
    while (download->output && evbuffer_get_length(download->piece) == 0) {
        download->taken = 0;
        download->has_more = false;
        held_records_each(
            download->records,
            (struct held_range){wanted->device, wanted->archive->name, 0, wanted->from_utc, wanted->to_utc},
            take_record, download);
        if (held_records_check(download->records, &error) != STATUS_OK) {
            break_off(download, connection, &error);
            return;
        }
        if (!download->has_more)
            close_output(download);
    }
    if (evbuffer_get_length(download->piece) > 0) {
        evhttp_send_reply_chunk_with_cb(download->request, download->piece, send_piece, download);
        return;
    }
    evhttp_connection_set_closecb(connection, NULL, NULL);
    evhttp_send_reply_end(download->request);
    free_download(download);
}

void download_start(struct evhttp_request *request, struct held_records *records,
                    const struct download_request *wanted, size_t *count)
{
    struct evbuffer *piece = evbuffer_new();
    if (!piece) {
        held_records_close(records);
        evhttp_send_error(request, HTTP_INTERNAL, NULL);
        return;
    }
    struct evhttp_connection *connection = evhttp_request_get_connection(request);
    struct download *download = memory_zeroed(1, sizeof *download);
    *download = (struct download){
        .request = request, .records = records, .wanted = *wanted, .piece = piece, .count = count};
    download->output =
        record_output_open(wanted->archive, wanted->format, &(struct record_sink){add_line, NULL, download});
    ++*count;
    evhttp_connection_set_closecb(connection, on_close, download);
    evhttp_send_reply_start(request, HTTP_OK, NULL);
    send_piece(connection, download);
}
