/* Driver hooks that do what a model file's rules say: identity, clock and archives. */
#pragma once

#include "modbus_meter.h"

#include "heat2mqtt/model/rules.h"

enum status modbus_identify(struct meter *meter, struct identity *identity, struct error *error);
enum status modbus_read_clock(struct meter *meter, int64_t *wall, struct error *error);
enum status modbus_write_clock(struct meter *meter, struct error *error);
/* Writes a time, or an archive's selector, with the model's write_function. */
enum status modbus_write_time(struct meter *meter, const struct time_layout *layout, int64_t wall,
                              uint32_t archive_code, struct error *error);

/* Leaves out the fields whose `only_if` fails. */
enum status modbus_choose_fields(struct meter *meter, struct error *error);
/* A record is published once, so it waits until the settings that name its fields are known. */
enum status modbus_check_fields_known(struct meter *meter, const struct archive *archive,
                                      struct error *error);
enum record_state modbus_inspect(const struct archive *archive, const uint8_t *raw, int64_t *wall);
/* Whether the last reply was one of the archive's `missing` exceptions. */
bool modbus_says_missing(const struct meter *meter, const struct archive *archive);
enum status modbus_locate(struct meter *meter, const struct archive *archive, struct ring_position *position,
                          struct error *error);
enum status modbus_fetch(struct meter *meter, const struct archive *archive, uint32_t cell, uint32_t count,
                         uint8_t *out, struct error *error);
/* `size` bytes of an archive's records from `address` on. A request ends between two values where it can. */
enum status modbus_read_records(struct meter *meter, const struct archive *archive, uint32_t address,
                                size_t size, uint8_t *out, struct error *error);
/* `size` bytes from `address` on, in as few requests as the model allows. */
enum status modbus_read_bytes(struct meter *meter, uint8_t table, uint32_t address, size_t size, uint8_t *out,
                              struct error *error);
