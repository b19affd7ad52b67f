/* The file that a TVK writes to a USB stick, through to the payloads of all its archives. */
#include "support/fuzz.h"

#include "drivers/tvk/tvk_file.h"
#include "heat2mqtt/archive/export.h"

static bool take_entry(void *context, const struct archive_entry *entry)
{
    (void)context;
    struct buffer text = {0};
    buffer_text(&text, entry->payload);
    require_json(&text);
    return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct meter_options options = fuzz_options("tvk");
    struct tvk_file file;
    struct error error = {0};
    struct meter *meter = tvk_file_parse(data, size, &file, &error) == STATUS_OK
                              ? tvk_file_meter(&file, &options, &error)
                              : NULL;
    if (!meter) {
        require_message(&error);
        return 0;
    }
    for (size_t i = 0; i < meter->model->archive_count; i++) {
        const struct export_request all = {i, TIME_UNKNOWN, TIME_UNKNOWN, .take = take_entry};
        if (archive_export(meter, &all, &error) != STATUS_OK)
            require_message(&error);
    }
    meter_free(meter);
    return 0;
}
