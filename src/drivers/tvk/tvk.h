/* What the parts of the TVK driver share. */
#pragma once

#include "../modbus/modbus_meter.h"
#include "../switches.h"

#define TVK_ID_SIZE 10
#define TVK_PAGE_SIZE 256
#define TVK_ENTRY_SIZE 16

struct tvk_state {
    bool password_in_doubt; /* just entered, and only the write that follows can tell whether it was right */
    bool next_page_differs; /* this unit's "next page" is not the one after those read */
    bool single_pages;      /* this unit refuses several journal pages at once */
};

extern const struct file_importer tvk_importer;

/* Takes the data of function 0x11; false when they are not a TVK's. */
bool tvk_parse_id(const uint8_t *data, size_t size, struct identity *identity);
/* Names all energies in `unit`, and powers in that unit an hour; NULL leaves them without one. */
enum status tvk_use_energy_unit(struct meter *meter, const char *unit, struct error *error);

enum status tvk_locate(struct meter *meter, const struct archive *archive, struct ring_position *position,
                       struct error *error);
enum status tvk_find(struct meter *meter, const struct archive *archive, int64_t wall, uint32_t *cell,
                     struct error *error);
enum status tvk_fetch(struct meter *meter, const struct archive *archive, uint32_t cell, uint32_t count,
                      uint8_t *out, struct error *error);

enum record_state tvk_inspect(const struct archive *archive, const uint8_t *raw, int64_t *wall);
int64_t tvk_id_stamp(const struct archive *archive, const uint8_t *raw, int64_t wall);
size_t tvk_explain(const struct model *model, const struct archive *archive, const uint8_t *raw,
                   struct record_extra *extras);
