/* Modbus PDUs in RTU, ASCII and TCP frames. */
#pragma once

#include "heat2mqtt/drivers/modbus.h"

#define MODBUS_EXCEPTION_FLAG 0x80
#define MODBUS_STANDARD_PDU 253

/* Sends the request once, and leaves the reply PDU, which may be an exception, in the call. */
enum status modbus_attempt(struct peer *peer, struct modbus_call *call, struct error *error);
/* Whether the function's acknowledgement is a copy of its request. */
bool modbus_repeats_request(uint8_t function);
