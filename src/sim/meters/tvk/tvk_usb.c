/* The file that a TVK writes to a USB stick: "DEVDAT", version, count, the sets' descriptions, their data. */
#include "tvk.h"

#include <errno.h>
#include <stdio.h>

enum { FILE_REGISTERS = 635, FILE_SETS = 3 + TVK_RINGS };

static void describe(FILE *file, bool big_endian, unsigned id, size_t block_size, uint32_t blocks)
{
    void (*const put)(uint8_t *, uint32_t) = big_endian ? put_be16 : put_le16;
    uint8_t bytes[6];
    put(&bytes[0], id);
    put(&bytes[2], (uint32_t)block_size);
    put(&bytes[4], blocks);
    fwrite(bytes, 1, sizeof bytes, file);
}

static void write_registers(FILE *file, const uint16_t *words, size_t count, bool little_endian)
{
    for (size_t i = 0; i < FILE_REGISTERS; i++) {
        uint8_t bytes[2];
        (little_endian ? put_le16 : put_be16)(bytes, i < count ? words[i] : 0);
        fwrite(bytes, 1, sizeof bytes, file);
    }
}

static uint32_t page_count(const SimRing *ring, bool whole)
{
    return whole ? sim_ring_cells(ring) : sim_ring_count(ring);
}

static void write_pages(FILE *file, SimRing *ring, size_t size, bool whole)
{
    const uint32_t count = page_count(ring, whole);
    for (uint32_t i = 0; i < count; i++) {
        uint8_t page[256];
        sim_ring_read(ring, whole ? i : sim_ring_cell(ring, count - 1 - i), page);
        fwrite(page, 1, size, file);
    }
}

void tvk_write_usb_file(SimMeter *meter, const uint8_t identity[TVK_IDENTITY_SIZE], const cJSON *args,
                        cJSON *reply)
{
    static const uint8_t header[] = {'D', 'E', 'V', 'D', 'A', 'T', 1, FILE_SETS};
    static const uint8_t ring_ids[TVK_RINGS] = {0x10, 0x11, 0x12, 0x13, 0x14, 0x20, 0x21};
    Tvk *tvk = sim_state(meter);
    const char *path = sim_arg_text(args, "path", "");
    const bool whole = sim_arg_flag(args, "whole_rings", false);
    const bool little_endian = sim_arg_flag(args, "little_endian_registers", false);
    const bool big_endian = sim_arg_flag(args, "big_endian_header", false);

    FILE *file = fopen(path, "wb");
    if (!file) {
        sim_refuse(meter, "cannot write path \"%s\": %s", path, strerror(errno));
        return;
    }
    tvk_refresh_holdings(meter);
    tvk_refresh_inputs(meter);
    fwrite(header, 1, sizeof header, file);
    describe(file, big_endian, 0x00, TVK_IDENTITY_SIZE, 1);
    describe(file, big_endian, 0x04, 2, FILE_REGISTERS);
    describe(file, big_endian, 0x03, 2, FILE_REGISTERS);
    for (unsigned i = 0; i < TVK_RINGS; i++)
        describe(file, big_endian, ring_ids[i], tvk_page_size((TvkArchive)i),
                 page_count(tvk->rings[i], whole));
    fwrite(identity, 1, TVK_IDENTITY_SIZE, file);
    write_registers(file, tvk->input, TVK_INPUTS, little_endian);
    write_registers(file, tvk->holding, TVK_HOLDINGS, little_endian);
    for (unsigned i = 0; i < TVK_RINGS; i++)
        write_pages(file, tvk->rings[i], tvk_page_size((TvkArchive)i), whole);

    cJSON_AddNumberToObject(reply, "bytes", (double)ftell(file));
    const bool failed = ferror(file) != 0;
    if (fclose(file) != 0 || failed)
        sim_refuse(meter, "cannot write path \"%s\": %s", path, strerror(errno));
}
