/* A simulated modem, and what each type provides. */
#ifndef HEAT2MQTT_SIM_MODEM_H
#define HEAT2MQTT_SIM_MODEM_H

#include "../core.h"

#define MODEM_TEXT_SIZE 80

typedef struct {
    const char *name;
    const char *default_id;
    const char *heartbeat; /* NULL when it has none */
    void (*connected)(Modem *modem);
    /* Takes a byte from the server. Returns whether it goes on to the meters; NULL passes all. */
    bool (*hear)(Modem *modem, uint8_t byte);
} ModemType;

struct Modem {
    const ModemType *type;
    Line *line;
    char id[MODEM_TEXT_SIZE], password[MODEM_TEXT_SIZE], heartbeat[MODEM_TEXT_SIZE];
    int64_t signal, greeting_pieces, heartbeat_ms, redial_ms, call_requests, call_ms, channel;
    bool heartbeat_in_replies, id_in_packets, loses_first;

    int64_t dial_ns, heartbeat_ns, greeting_ns, hang_up_ns; /* NEVER when nothing is planned */
    uint8_t greeting[256];
    size_t greeting_length, greeting_sent;
    bool is_transparent;
    int64_t requests; /* in this call */
    char heard[MODEM_TEXT_SIZE];
    size_t heard_length;
    char port_settings[MODEM_TEXT_SIZE]; /* as the server last set them */
    int64_t escapes;
};

extern const ModemType text_modem, irz_modem, teleofis_modem, bars_modem;

/* Sends it in as many pieces as the options say. */
void modem_greet(Modem *modem, const void *bytes, size_t length);
void modem_say(Modem *modem, const void *bytes, size_t length);

#endif
