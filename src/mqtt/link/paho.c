/* Starts Paho, reads its trace, and starts it afresh when it has run out of memory. */
#include "paho.h"

#include "socket.h"

#include "heat2mqtt/util/log.h"

#include <MQTTAsync.h>
#include <ctype.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#define STAMP_LENGTH (sizeof "20260101 120000.000 " - 1)

/* Destroying the last client stops Paho's threads and waits up to a second for them; this one stays. */
static MQTTAsync keeper;
static unsigned clients, tracers;
static atomic_bool damaged;
static _Thread_local int traced_socket = -1;

/* Paho is about to give up for want of a PINGRESP. Its DISCONNECT would cancel the will. */
static void withhold_disconnect(const char *text)
{
    static const char before[] = " on socket ";
    const char *number = NULL;
    for (const char *at = strstr(text, before); at; at = strstr(at + 1, before))
        number = at + strlen(before);
    if (number && strstr(number, ", disconnecting"))
        shutdown((int)strtol(number, NULL, 10), SHUT_RDWR);
}

/* A line about a packet starts with its socket, so no text of a stranger's can pass for the others. */
static void on_trace(enum MQTTASYNC_TRACE_LEVELS level, char *line)
{
    const char *text = line + strnlen(line, STAMP_LENGTH);
    if (level >= MQTTASYNC_TRACE_ERROR && strstr(text, "Memory allocation error") == text)
        damaged = true;
    else if (level == MQTTASYNC_TRACE_PROTOCOL && isdigit((unsigned char)text[0]))
        traced_socket = (int)strtol(text, NULL, 10);
    else if (level == MQTTASYNC_TRACE_PROTOCOL && strstr(text, "PING") == text)
        withhold_disconnect(text);
}

/* Above ERROR, Paho would go on formatting every line that it then drops. */
static void set_trace_level(void)
{
    if (!getenv("MQTT_C_CLIENT_TRACE"))
        MQTTAsync_setTraceLevel(tracers > 0 ? MQTTASYNC_TRACE_PROTOCOL : MQTTASYNC_TRACE_ERROR);
}

bool paho_acquire(void)
{
    if (damaged && clients > 0)
        return false;
    if (damaged) {
        MQTTAsync_destroy(&keeper);
        damaged = false;
    }
    if (!keeper) {
        MQTTAsync_init_options options = MQTTAsync_init_options_initializer;
        MQTTAsync_global_init(&options); /* OpenSSL then starts only if TLS is used */
        MQTTAsync_create(&keeper, "tcp://127.0.0.1:1", "idle", MQTTCLIENT_PERSISTENCE_NONE, NULL);
        MQTTAsync_setTraceCallback(on_trace);
        set_trace_level();
    }
    clients++;
    return true;
}

void paho_release(void)
{
    clients--;
}

bool paho_is_damaged(void)
{
    return damaged;
}

void paho_begin_tracing(void)
{
    if (tracers++ == 0)
        set_trace_level();
}

void paho_end_tracing(void)
{
    if (--tracers == 0)
        set_trace_level();
}

int paho_share_socket(void)
{
    static atomic_flag warned = ATOMIC_FLAG_INIT;
    const int handle = socket_share(traced_socket);
    traced_socket = -1;
    if (handle < 0 && !atomic_flag_test_and_set(&warned))
        log_warning(
            "mqtt: the Paho library's trace does not name a connection's socket, so the broker may not "
            "publish the will when the gateway gives a connection up, and bytes are not counted; %s",
            getenv("MQTT_C_CLIENT_TRACE") ? "unset MQTT_C_CLIENT_TRACE"
                                          : "use the Paho of Debian 12 or 13, and report this version");
    return handle;
}
