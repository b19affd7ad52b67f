/* Takes a received message and its properties out of Paho's memory. */
#include "incoming.h"

#include "heat2mqtt/mqtt/command.h"
#include "heat2mqtt/util/clock.h"
#include "heat2mqtt/util/memory.h"

#include <string.h>

#define INCOMING_TOPIC_MAX 1024
#define CORRELATION_MAX 1024
/* Room for a platform's wrapping around the largest command. */
#define INCOMING_PAYLOAD_MAX (COMMAND_MAX_PAYLOAD + 1024)

uint32_t number_property(MQTTProperties *properties, enum MQTTPropertyCodes code, uint32_t otherwise)
{
    return properties && MQTTProperties_hasProperty(properties, code)
               ? (uint32_t)MQTTProperties_getNumericValue(properties, code)
               : otherwise;
}

static void read_properties(struct incoming *incoming, MQTTProperties *properties)
{
    const MQTTProperty *topic = MQTTProperties_getProperty(properties, MQTTPROPERTY_CODE_RESPONSE_TOPIC);
    if (topic && topic->value.data.len > 0 && topic->value.data.len <= INCOMING_TOPIC_MAX &&
        !memchr(topic->value.data.data, '\0', (size_t)topic->value.data.len))
        incoming->response_topic = strndup(topic->value.data.data, (size_t)topic->value.data.len);
    const MQTTProperty *data = MQTTProperties_getProperty(properties, MQTTPROPERTY_CODE_CORRELATION_DATA);
    if (data && data->value.data.len > 0 && data->value.data.len <= CORRELATION_MAX)
        buffer_append(&incoming->correlation, data->value.data.data, (size_t)data->value.data.len);
    if (MQTTProperties_hasProperty(properties, MQTTPROPERTY_CODE_MESSAGE_EXPIRY_INTERVAL))
        incoming->expires_us =
            clock_now_us() +
            US_PER_SECOND * number_property(properties, MQTTPROPERTY_CODE_MESSAGE_EXPIRY_INTERVAL, 0);
}

struct incoming *incoming_copy(const char *topic, MQTTAsync_message *message, bool version_5)
{
    if (strlen(topic) > INCOMING_TOPIC_MAX)
        return NULL;
    struct incoming *incoming = memory_zeroed(1, sizeof *incoming);
    incoming->topic = memory_string(topic);
    incoming->size = (size_t)message->payloadlen;
    buffer_append(&incoming->payload, message->payload,
                  incoming->size < INCOMING_PAYLOAD_MAX ? incoming->size : INCOMING_PAYLOAD_MAX);
    incoming->retained = message->retained != 0;
    incoming->retain_known = version_5;
    if (version_5)
        read_properties(incoming, &message->properties);
    return incoming;
}
