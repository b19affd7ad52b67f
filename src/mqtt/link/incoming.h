/* Copies what Paho has received, within limits. */
#pragma once

#include "message.h"

#include <MQTTAsync.h>

/* NULL when the topic is too long. */
struct incoming *incoming_copy(const char *topic, MQTTAsync_message *message, bool version_5);
/* `properties` may be NULL. */
uint32_t number_property(MQTTProperties *properties, enum MQTTPropertyCodes code, uint32_t otherwise);
